from Cython.Build import cythonize
from setuptools import setup

import stcore

setup(ext_modules=cythonize("user.pyx", include_path=[stcore.get_include()]))
