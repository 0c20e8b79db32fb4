"""An ensemble in time: what defines it, what happens to it, and what is forecast of that."""
