"""One row's mathematics: each family's log density and log tails, with derivatives."""
