# The "lab" variant of the official image is the one with pyvista and JupyterLab.
FROM dolfinx/lab:v0.11.0

# Software OpenGL, for pictures without a screen.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends libosmesa6 \
    && rm -rf /var/lib/apt/lists/*

# No "binary" extra here: it would replace the image's own DOLFINx, PETSc and MPI.
COPY . /opt/stokes-dirichlet-control
RUN python3 -m pip install --no-cache-dir "/opt/stokes-dirichlet-control[plot,meshio]"

WORKDIR /work
COPY demos demos

# The base image starts JupyterLab whatever the command. Here it is only the default.
ENTRYPOINT []
EXPOSE 8888
CMD ["jupyter", "lab", "--ip=0.0.0.0", "--no-browser", "--allow-root"]
