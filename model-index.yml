Import:
  - configs/kmax_deeplab/metafile.yml
  - configs/deeplab2/metafile.yml
  - configs/ablations/metafile.yml
