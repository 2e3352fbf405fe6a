"""What emissivity and LST share: thermal bands and their atmosphere."""
