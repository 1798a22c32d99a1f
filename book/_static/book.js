// Search fetches each page that it finds for an excerpt, which browsers forbid on file://.
if (location.protocol === "file:") DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false;
