"""Reading the text of .docx, .odt and .pdf files, with the libraries of the extra `documents`."""
