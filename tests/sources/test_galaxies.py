"""Tables of galaxies, as users bring them."""

import numpy as np
import pytest
from astropy import units
from astropy.cosmology import Planck15
from astropy.table import Table

from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.sources.galaxies import read_galaxies

RA, DEC, MPC = 197.45, -23.38, 40.7


def read(folder, text):
    (folder / "g.txt").write_text(text, encoding="utf-8")
    return read_galaxies(folder / "g.txt")


@pytest.mark.parametrize(
    "text",
    [
        "name,ra,dec,distance_mpc\nA,197.45,-23.38,40.7\n",
        "Galaxy;RA (deg);Dec (deg);Luminosity distance [Gpc]\nA;-162,55;-23,38;0,0407\n",
        "# id _RAJ2000 _DEJ2000 d_L\nA 197.45 -23.38 40.7\n",
        "objname,R.A.,Decl.,DistKpc,z\nA,13:09:48.0,-23:22:48,40700,0.5\n",
        "name,ra_hours,dec_rad,dist\nA,13.163333,-0.40805798,40.7\n",
        "name,ra,dec,distance\n-,deg,deg,kpc\nA,197.45,-23.38,40700\n",
    ],
)
def test_usual_headings_and_declared_units(tmp_path, text):
    found = read(tmp_path, text)
    assert [*found.ra_deg, *found.dec_deg, *found.distance_mpc] == pytest.approx([RA, DEC, MPC], abs=1e-4)
    assert found.names(np.array([0])).tolist() == ["A"]


@pytest.mark.parametrize("name", ["g.fits", "g.ecsv", "g.vot", "g.hdf5"])
def test_formats_that_declare_their_units(tmp_path, name):
    table = Table({"RA": ([RA] * units.deg).to("rad"), "DEC": [DEC] * units.deg, "DIST": [MPC * 1e6] * units.pc})
    settings = {"g.vot": {"format": "votable"}, "g.hdf5": {"path": "galaxies", "serialize_meta": True}}
    table.write(tmp_path / name, **settings.get(name, {}))
    found = read_galaxies(tmp_path / name)
    assert [*found.ra_deg, *found.dec_deg, *found.distance_mpc] == pytest.approx([RA, DEC, MPC])
    assert found.names(np.array([0])).tolist() in (
        ["row 1"],
        [f"line {len((tmp_path / name).read_bytes().splitlines())}"],
    )


def test_a_redshift_stands_in_and_a_row_with_neither_is_kept(tmp_path):
    rows = "1,2,50,False,0.3\n1,2,,False,0.0097\n1,2,1e20,True,1.5\n1,2,0,False,-0.001\n1,2,null,False,\n"
    found = read(tmp_path, f"ra,dec,distmpc,distmpc.mask,z\n{rows}")
    expected = [50, *Planck15.luminosity_distance([0.0097, 1.5]).value, np.nan, np.nan]
    np.testing.assert_allclose(found.distance_mpc, expected, rtol=1e-5)
    assert found.from_redshift == 2


def test_a_cut_of_glade(data):
    path = data / "lists/glade_S190814bv_2000.csv"
    found, table = read_galaxies(path), Table.read(path)
    assert np.array_equal(found.distance_mpc, table["distmpc"]) and np.array_equal(found.dec_deg, table["dec"])
    assert found.names(np.array([3, 0, 1])).tolist() == ["PGC 198197", "ESO474-026", "IC1587"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ra,dec,mag\n1,2,3\n", "no column of distance or redshift. Its columns are ra, dec, mag"),
        ("1 197.45 -23.38 40.7\n2 197.46 -23.39 40.8\n", "no column of right ascension"),
        ("ra,dec,dist\n", "lists no galaxy"),
        ("ra,dec,dist\n1,2,3\n,2,3\n", "line 3: ra = '' is empty"),
        ("ra,dec,dist\n1,92,3\n", "line 2: dec = '92' is not a declination"),
        ("ra,dec,dist\n1,2,3\n1,2,far\n", "line 3: dist = 'far' is not a number"),
        ("ra,dec,dist\n1,2,-999\n", "line 2: dist = '-999' is negative"),
        ("ra,dec,dist\n1,2,4e7\n", "line 2: dist = '4e7' is beyond any galaxy"),
        ("ra,dec,z\n1,2,2900\n", "line 2: z = '2900' is no galaxy's redshift"),
        ("ra,dec,dist (mag)\n1,2,33\n", "cannot be converted to Mpc"),
        ("ra,dec,dist_mpc (kpc)\n1,2,33\n", "Keep one unit"),
        ("ra,dec,dist,Dist (kpc)\n1,2,3,4\n", "more than one column dist"),
        ("ra (B1950),dec (B1950),dist\n1,2,3\n", "J2000"),
        ("ra,dec,dist\n" + "6.1,-1.2,3\n" * 20, "small enough to be in radians"),
        ("ra,dec,dist\n" + "23.5,-60,3\n2.5,40,3\n" * 10, "small enough to be in hours"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"g.txt: .*{message}"):
        read(tmp_path, text)
