import re

import pytest
from towns import HELSINKI, HOSTILE, SAMPLE, grid, lines, points

import geopmed


def yours(page, label):
    text = page.locator(".what-if tr", has_text=label).locator("td").last.inner_text()
    return float(re.match(r"[\d,.]+", text)[0].replace(",", ""))


def downloaded(page, folder):
    earlier = set(folder.iterdir())
    page.click("text=Download the sites")
    for _ in range(300):
        page.wait_for_timeout(100)
        for path in set(folder.iterdir()) - earlier:
            if path.suffix in ("", ".geojson") and (content := path.read_bytes()).endswith(b"]}"):
                return content
    pytest.fail("nothing was downloaded")


def begin(page):
    page.click("text=Try other sites")
    page.wait_for_selector(".what-if table")


@pytest.mark.parametrize(
    "travel",
    [{"cost": "time", "within": 2, "off_street": True, "start_cost": 1}, {"direction": "from-site", "within": 400}],
)
def test_changed_sites_are_priced_as_the_command_prices_their_file(opened, downloads, tmp_path, travel):
    geopmed.site(**SAMPLE, **travel, existing=HELSINKI / "pharmacies.csv", p=2).save(tmp_path / "plan")
    plan = geopmed.read_plan(tmp_path / "plan")
    with opened(plan.map()) as page:
        begin(page)
        box = page.locator(".site .new").first.bounding_box()
        page.mouse.move(box["x"] + 9, box["y"] + 9)
        page.mouse.down()
        page.mouse.move(box["x"] + 150, box["y"] + 80, steps=3)
        page.mouse.up()
        page.wait_for_selector("[title='Moved site']")
        page.locator(".site:has(.existing)").first.press("Delete")
        page.locator("text=Add a site").press("Enter")
        page.keyboard.press("ArrowUp")
        mean, share = yours(page, "Mean trip"), yours(page, "Within")
        (tmp_path / "sites.geojson").write_bytes(downloaded(page, downloads))
        page.click("text=Reset")
        assert yours(page, "Mean trip") == pytest.approx(plan.summary["mean_cost"], rel=0.003) != mean
    priced = geopmed.site(**SAMPLE, **travel, existing=tmp_path / "sites.geojson", p=0).summary
    assert priced["n_existing"] == len(plan.sites)
    assert (mean, share) == pytest.approx((priced["mean_cost"], 100 * priced["within_share"]), rel=0.003)


def test_with_capacities_it_is_off_and_says_why(opened):
    with opened(geopmed.site(network=lines(*grid(4)), p=2, capacity=8).map()) as page:
        assert "limits on a site's load" in page.inner_text(".what-if") and not page.locator(".what-if button").count()


def test_before_and_after_and_a_title(opened):
    plan = geopmed.site(network=lines(*grid(6)), existing=points((0, 0)), p=2, title=HOSTILE[1])
    with opened(plan.map()) as page:
        assert page.title() == page.inner_text("h1") == HOSTILE[1]
        for moment, count in ("Before", 1), ("After", 3):
            page.locator(".moments button", has_text=moment).press("Enter")
            assert page.locator(".site").count() == count


def remove_a_new_site(page):
    page.locator(".site:has(.new)").first.press("Delete")
    return yours(page, "Mean trip")


def test_edits_outlast_every_other_view_and_a_reload_and_can_be_undone(opened):
    sweep = geopmed.sweep(network=lines(*grid(8)), existing=points((0, 0)), p="1..3")
    with opened(sweep.map()) as page:
        begin(page)
        planned, edited = yours(page, "Mean trip"), remove_a_new_site(page)
        for moment in "Before", "After":
            page.locator(".moments button", has_text=moment).click()
            assert not page.locator(".what-if table").count()
            page.locator(".moments button", has_text="Yours").click()
            assert yours(page, "Mean trip") == edited > planned
        page.select_option(".chooser select", "3")
        begin(page)
        other = remove_a_new_site(page)
        page.reload()
        page.wait_for_selector(".what-if table")
        assert (page.input_value(".chooser select"), yours(page, "Mean trip")) == ("3", other)
        page.select_option(".chooser select", "2")
        page.click("text=Back to your sites")
        assert yours(page, "Mean trip") == edited
        for button, mean in ("Reset", planned), ("Undo", edited), ("Undo", planned):
            page.click(f"text={button}")
            assert yours(page, "Mean trip") == mean
        assert page.is_disabled("text=Undo")


def test_edits_outlast_a_step(opened):
    with opened(geopmed.site(network=lines(*grid(8)), p=3, in_order=True).map()) as page:
        begin(page)
        edited = remove_a_new_site(page)
        page.click("text=Back to the plan")
        page.locator(".steps tr").nth(1).click()
        page.click("text=Back to your sites")
        assert yours(page, "Mean trip") == edited


def test_a_phone_and_paper_describe_the_users_sites_and_say_whose_they_are(opened, printed):
    plan = geopmed.site(network=lines(*grid(8)), existing=points((0, 0)), p=2, gap=0)
    with opened(plan.map(), 390, 720) as page:
        begin(page)
        mean = remove_a_new_site(page)
        page.evaluate("document.querySelector('.panel').scrollTop = 1e6")
        bar, panel = (page.locator(part).bounding_box() for part in (".whose", ".panel"))
        assert abs(bar["y"] - panel["y"]) < 2 and f"Your sites\nMean trip: {mean:.0f} m" in page.inner_text(".whose")
        assert not page.is_visible(".figures") and page.locator(".sites td .badge").count() == 2
        paper = " ".join(word for sheet in printed(page) for word, _ in sheet)
        assert "These are your own sites" in paper and f"{mean:.0f} m" in paper
        assert "optimal" not in paper and "Before and after" not in paper and "Add a site" not in paper


def test_after_closures_who_gains_is_still_against_today_and_the_legend_has_only_what_is_drawn(opened):
    plan = geopmed.site(network=lines(*grid(8)), existing=points((0, 0), (700, 700), (0, 700)), p=1, close=1)
    with opened(plan.map()) as page:
        page.get_by_label("Flows").check()
        planned = page.inner_text(".legend").split("\n")
        begin(page)
        assert {"Compared with today", "Longer trip", "Flows"} <= set(planned)
        assert page.inner_text(".legend").split("\n") == [row for row in planned if row != "Flows"]


def test_a_site_taken_from_an_island_does_not_shorten_the_mean(opened):
    town = lines([(0, 0), (200, 0)], [(0, 9000), (3000, 9000)])
    homes = points((0, 0), (200, 0), (0, 9000), (3000, 9000), people=[60, 40, 30, 20])
    with opened(geopmed.site(network=town, demand=homes, p=2).map()) as page:
        begin(page)
        page.locator(".site").nth(1).press("Delete")
        assert page.locator(".what-if tr", has_text="Mean trip").locator("td").all_inner_texts()[1:] == ["80.0 m"] * 2
        assert yours(page, "Unserved: cut off") == 50 and "of the 100 people" in page.inner_text(".what-if")
