"""The public functions, which join the stages. Each takes values and settings, and returns a frozen result.

inputs.py, imagery.py   open_weather, open_traffic and open_imagery
detections.py           detect
given.py                open_detections and open_masks
attribution.py          attribute
tracks.py, traces.py    track and advect
validation.py           validate
summaries.py            summarise, find_flight and label_waypoints
results.py              what those return, and how it goes into a store
stored.py               open_store, whose partitions give the results back
"""
