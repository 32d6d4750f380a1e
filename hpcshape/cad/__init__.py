"""Parts as CAD: exact faces and smooth splines, in STEP and DXF files."""
