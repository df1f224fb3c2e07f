"""The rules on rows. A sieve tallies batches, and a conversion gives them their last form."""
