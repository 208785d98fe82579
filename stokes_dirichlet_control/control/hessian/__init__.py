"""Models of the reduced Hessian. They decide the speed, and never the result."""
