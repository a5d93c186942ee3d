"""Making .docx, .odt and .pdf files to read."""

import io
import zipfile

import docx
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from fpdf import FPDF

_ODF = " ".join(
    f'xmlns:{prefix}="urn:oasis:names:tc:opendocument:xmlns:{prefix}:1.0"'
    for prefix in ("office", "text", "table", "manifest")
)


def word_file(*paragraphs, xml=(), header=None):
    """`xml` has more children of the body, whose tags have no namespace declared."""
    document = docx.Document()
    for text in paragraphs:
        document.add_paragraph(text)
    for element in xml:
        wrapped = parse_xml(f"<w:body {nsdecls('w')}>{element}</w:body>")
        document.element.body.insert(-1, wrapped[0])
    if header:
        document.sections[0].header.paragraphs[0].text = header
    file = io.BytesIO()
    document.save(file)
    return file.getvalue()


def open_document(body, manifest=""):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.text")
        archive.writestr(
            "content.xml",
            f"<office:document-content {_ODF}><office:body><office:text>{body}</office:text>"
            "</office:body></office:document-content>",
        )
        archive.writestr(
            "META-INF/manifest.xml", f"<manifest:manifest {_ODF}>{manifest}</manifest:manifest>"
        )
    return file.getvalue()


def flowing_pdf(paragraphs, header=None, columns=1, leading=1.2, password=None):
    """Let the library break lines and pages. Each page gets the header and its number."""

    class Report(FPDF):
        def header(self):
            if header:
                self.set_font("Times", size=11)
                self.text(20, 12, header)
                self.text(100, 288, f"Page {self.page_no()}")
            self.set_y(22)

    pdf = Report()
    pdf.set_margins(20, 22, 20)
    if password:
        pdf.set_encryption(owner_password="owner", user_password=password)
    pdf.add_page()
    pdf.set_font("Times", size=11)
    with pdf.text_columns(ncols=columns, line_height=leading) as flow:
        for text in paragraphs:
            with flow.paragraph(bottom_margin=3) as paragraph:
                paragraph.write(text)
    return bytes(pdf.output())


def placed_pdf(*pages):
    """Each page is a list of (millimetres from the top, size of type, text), or None for a scan."""
    from PIL import Image

    pdf = FPDF()
    for lines in pages:
        pdf.add_page()
        if lines is None:
            pdf.image(Image.new("L", (40, 60), 200), 0, 0, 210)
        for top, size, text in lines or ():
            pdf.set_font("Times", size=size)
            pdf.text(20, top, text)
    return bytes(pdf.output())
