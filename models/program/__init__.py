"""The Pyomo program and its way to Ipopt. Importing this package alone loads neither."""
