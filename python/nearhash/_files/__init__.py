"""The only readers and writers of file formats. They take files as people save them."""
