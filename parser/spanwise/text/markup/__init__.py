"""Reading the text of web pages, Markdown and subtitles, with offsets into their source."""
