"""The likelihood of each regression model on one domain, and the solver that they share."""
