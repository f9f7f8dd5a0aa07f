"""The lines that ranging kits print. One file for each kit, which serves logs and serial ports alike."""
