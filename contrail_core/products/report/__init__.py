"""Pictures and pages of a store."""

from contrail_core.products.report.headline import headline_markdown
from contrail_core.products.report.page import write_report
from contrail_core.products.report.site import check_site, update_site

__all__ = ["check_site", "headline_markdown", "update_site", "write_report"]
