# A quality check to copy: degrade clean pictures, restore them, and compare the scores with a committed baseline.
#
#   make -j2 check       fails if any score has fallen
#   make -j2 baseline    accepts the present scores

IMAGES := brick grass camera chelsea galaxies
METHODS := denoise dtv mdtv zigzag deblur kspace
TOLERANCES := --tolerance psnr=0.05 --tolerance ssim=0.002
# Added to every restoring command. `make check OPTIONS='--strength 2'` shows the check fail.
OPTIONS :=

# k-space is made of grey pictures only.
COLOUR := chelsea galaxies
RESULTS := $(filter-out $(COLOUR:%=out/kspace/%.tif),$(foreach method,$(METHODS),$(IMAGES:%=out/$(method)/%.tif)))
EVALUATE := dtvcli evaluate . $(RESULTS) --metrics psnr,ssim
QUIETLY = -o $@ --quiet --report $(basename $@).json

.PHONY: check baseline angle clean always
.SECONDARY:

check: $(RESULTS) angle
	$(EVALUATE) --baseline baseline.json $(TOLERANCES) --report out/scores.csv

baseline: $(RESULTS)
	$(EVALUATE) --report baseline.json

angle: out/noisy/brick.tif
	dtvcli estimate-angle $< --quiet | grep -Eq '^      "angle": -?8[5-9]'

out/noisy/%.tif: %.png
	dtvcli degrade $< $(QUIETLY) --sigma 0.1 --dtype float32

out/blurred/%.tif: %.png
	dtvcli degrade $< $(QUIETLY) --psf motion:11:30 --sigma 0.005 --dtype float32

out/raw/%.npy: %.png
	dtvcli degrade $< $(QUIETLY) --radial-lines 60 --sigma 0.005

# `always` remakes the results, since make cannot see that dtvcli or its options have changed.
out/denoise/%.tif: out/noisy/%.tif always
	dtvcli denoise $< $(QUIETLY) $(OPTIONS)

out/dtv/%.tif: out/noisy/%.tif always
	dtvcli denoise $< $(QUIETLY) $(OPTIONS) --model dtv

out/mdtv/%.tif: out/noisy/%.tif always
	dtvcli mdtv $< $(QUIETLY) $(OPTIONS)

out/zigzag/%.tif: out/noisy/%.tif always
	dtvcli zigzag $< $(QUIETLY) $(OPTIONS)

out/deblur/%.tif: out/blurred/%.tif always
	dtvcli deblur $< $(QUIETLY) $(OPTIONS) --psf motion:11:30

out/kspace/%.tif: out/raw/%.npy always
	dtvcli mdtv $< $(QUIETLY) $(OPTIONS) --kspace

clean:
	rm -rf out
