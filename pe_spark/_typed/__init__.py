"""Links with types, and the ranker that predicts them from rules. docs/types.md has the method.

A *relation* is a type with a direction: 2t follows the links of type t, and 2t + 1 goes against
them. A *question* is a source and a relation, and its *answers* are the nodes that those lead to. A
*pattern* is the relations along a path. A *rule* is a pattern, or a link to a named node, with its
*confidence*: how often it leads to an answer. Nodes are given by their numbers.

    links.py ─▶ graph.py ─▶ paths.py ─▶ counting.py ─▶ gathering.py ─▶ features.py ─▶ scorers.py

`gathering.py` and `named_rules.py` sum up what the rules say, in the scratch of `evidence.py`.
`training.py` makes a model on what `hiding.py` hides, and `ranks.py` measures it. `limits.py` says
what a list may hold, and `reasons.py` puts rules into words.
"""
