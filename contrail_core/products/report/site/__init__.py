"""A static site of a store: an index over all days, a page for each day, and files that the search loads.

index.html               calendar, trends, rankings and search
days.js                  every day's state, for the days' pages
days/<day>.html          a day's report
days/<day>.json          its digest, written last: a day that has the digest of its current runs is done
search/<month>/<n>.js    the month's flights, dealt out by the first letters of callsign and address
"""

from contrail_core.products.report.site.update import check_site, update_site

__all__ = ["check_site", "update_site"]
