// Put the index's parts together.

setUpSearch();
setUpCalendar();
setUpRankings();
setUpDays(days, (it) => it.hasPage && pageOf(it.day));
await followAddress();
