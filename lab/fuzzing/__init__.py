"""`make fuzz`: random and damaged bytes for the compiled code, under ASan and UBSan."""
