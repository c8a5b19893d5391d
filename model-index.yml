Import:
  - configs/kmax_deeplab/metafile.yml
  - configs/ablations/metafile.yml
