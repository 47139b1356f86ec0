"""The OpenFlow 1.3 controller: routes in, redirection rules out."""
