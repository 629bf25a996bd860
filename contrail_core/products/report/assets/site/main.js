// Put the index's parts together.

setUpSearch();
setUpCalendar();
setUpRankings();
setUpDayTable();
setUpTrends();
document.body.setAttribute("aria-busy", false);
