"""Saying how to install what an optional feature needs."""

# Naming the packages works from any folder, however spanwise was installed.
PACKAGES_OF_EXTRA = {
    "dask": "dask[distributed]",
    "documents": "lxml odfdo pypdfium2 python-docx",
    "hub": "huggingface-hub",
    "server": "anyio fastapi starlette uvicorn",
    "spacy": "spacy",
    "tensorboard": "tensorboard",
    "transformers": "huggingface-hub transformers",
}
NEEDS_TORCH = (
    "this needs torch, which is not installed; run: pip install torch, and if you have no NVIDIA "
    "GPU, add --index-url https://download.pytorch.org/whl/cpu"
)


def needs_extra(extra: str) -> str:
    """Return the rest of a message that begins with the feature's name."""
    packages = (f'"{name}"' if "[" in name else name for name in PACKAGES_OF_EXTRA[extra].split())
    return f"needs the extra '{extra}'; run: pip install {' '.join(packages)}"
