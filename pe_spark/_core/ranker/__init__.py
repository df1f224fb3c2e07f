"""The learned ranker: boosted trees over what the indices see, trained on the graph itself.

training:  folds -> examples (candidates, features) -> fitting -> model
scoring:   model -> scorer (candidates, features, forest)
"""
