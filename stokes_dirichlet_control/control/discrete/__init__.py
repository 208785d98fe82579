"""The control problem on one mesh, checked before anything is solved."""
