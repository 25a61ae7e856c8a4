import { init } from "echarts";

const colors = ["#0b7a75", "#d9822b", "#6a4c93", "#c0392b", "#2f6db5", "#7a8b99", "#8a9a2b"];

/**
 * A chart as SVG text. `series` maps a name to its values: one for each of `categories`, or `[x, y]` pairs if there
 * are none. `kind` is `bar`, `line` or `scatter`. `bands` are named stretches of the x axis, as `[name, from, to]`.
 */
export function drawChart({ title, x, y, categories, series, kind = "line", logY = false, bands = [] }) {
  const chart = init(null, null, { renderer: "svg", ssr: true, width: 860, height: 400 });
  const markArea = {
    label: { color: "#333" },
    data: bands.map(([name, from, to], index) => [
      { name, xAxis: from, itemStyle: { color: "#8884", opacity: index % 2 === 0 ? 0.4 : 0 } },
      { xAxis: to },
    ]),
  };
  chart.setOption({
    animation: false,
    backgroundColor: "#fff",
    color: colors,
    textStyle: { fontFamily: "sans-serif" },
    title: { text: title, left: "center", top: 10, textStyle: { fontSize: 15 } },
    legend: { bottom: 8 },
    grid: { left: 80, right: 30, top: 65, bottom: 85 },
    xAxis: {
      name: x,
      nameLocation: "middle",
      nameGap: 28,
      ...(categories ? { type: "category", data: categories } : { max: "dataMax", splitLine: { show: false } }),
      ...(bands.length > 0 && { max: bands.at(-1)[2] }),
    },
    yAxis: { name: y, nameLocation: "middle", nameGap: 55, type: logY ? "log" : "value" },
    series: Object.entries(series).map(([name, data], index) => ({
      name,
      data,
      type: kind,
      showSymbol: categories !== undefined,
      ...(index === 0 && { markArea, z: 3 }),
    })),
  });
  const svg = chart.renderToSVGString();
  chart.dispose();
  return svg;
}

/** `categories` and `series` for `drawChart`, from the rows of a table and the names of its columns. */
export function pivot(rows, category, seriesName, value) {
  const distinct = (column) => [...new Set(rows.map((row) => row[column]))];
  const categories = distinct(category);
  const valuesOf = (name) =>
    categories.map((each) => rows.find((row) => row[category] === each && row[seriesName] === name)?.[value]);
  return { categories, series: Object.fromEntries(distinct(seriesName).map((name) => [name, valuesOf(name)])) };
}
