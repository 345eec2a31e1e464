"""The exact method: propose an event, accept it, fire it."""
