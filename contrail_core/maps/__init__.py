"""Maps that results, reports and climatologies share: the plane, its coastlines, and the picture of a frame."""
