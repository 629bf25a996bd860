"""One probabilistic model of tracks, flights and wind error. Equation numbers are those of docs/joint-model.md.

Start at `method.match_jointly`, and go on to `model.fit_model`.
"""
