"""Reading and writing files so that none is lost or misread."""
