"""Further controls that bend, learned from the exposure and the surrogates of all patients and from no label.

`learning` is the way in, and gives `bends`. A `search` chooses among `candidates` by a least-squares `fit`: curves,
products, and the corners that `trees` propose, of the controls and of `sums` of them. Boxes that trees leave rough are
improved by `gates` and `merging`, and `scores` are fitted whole. Trees then predict what is left.
`check` is a quick form of the same, for studies that adjust along straight lines.
"""
