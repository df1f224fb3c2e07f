"""The learned ranker: boosted trees over path features, trained on the graph's own links.

Training (`training`) hides some links (`folds`), samples labelled pairs (`examples`) and fits trees
to them (`fitting`), which make a `model`. Scoring (`scorer`) finds `candidates`, computes their
`features` and sums the model's trees (`forest`).
"""
