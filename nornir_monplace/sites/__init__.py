"""Many POPs, each planned and audited on its own."""

from nornir_monplace.sites.sites import SiteResult, plan_sites
from nornir_monplace.sites.summary import HEADINGS, build_summary_rows, write_sites

__all__ = ["HEADINGS", "SiteResult", "build_summary_rows", "plan_sites", "write_sites"]
