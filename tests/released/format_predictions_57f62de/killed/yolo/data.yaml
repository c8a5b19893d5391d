# Model-labelled by mmkmax.
# For Ultralytics, put the images in `images` beside `labels`, and list `train` and `val` here.
names:
  0: sky
  1: grass
  2: sand
  3: ball
  4: box
  5: star
stuff:
- sky
- grass
- sand
