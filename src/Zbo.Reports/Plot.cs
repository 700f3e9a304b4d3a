using System.Globalization;
using OxyPlot;
using OxyPlot.Axes;
using OxyPlot.Series;

namespace Zbo.Reports;

/// <summary>A named line, with an optional band around it.</summary>
public sealed record Curve(string Name, IReadOnlyList<double> X, IReadOnlyList<double> Y)
{
    /// <summary>The lower edge of the band.</summary>
    public IReadOnlyList<double>? Low { get; init; }

    /// <summary>The upper edge of the band.</summary>
    public IReadOnlyList<double>? High { get; init; }

    /// <summary>Whether its points are drawn as crosses, with no line between them.</summary>
    public bool IsScattered { get; init; }
}

/// <summary>A line plot that renders as SVG. Points that an axis cannot show are left out.</summary>
public sealed record Plot(string Title, string XLabel, string YLabel, IReadOnlyList<Curve> Curves)
{
    private const double Width = 760, Height = 340, TickFontSize = 12;
    private const string Font = "Helvetica, Arial, sans-serif";

    private static readonly OxyColor[] Palette =
    [
        .. new[] { "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333" }.Select(OxyColor.Parse),
    ];

    /// <summary>Whether the horizontal axis is logarithmic.</summary>
    public bool LogX { get; init; }

    /// <summary>Whether the vertical axis is logarithmic.</summary>
    public bool LogY { get; init; }

    /// <summary>Words that stand for 0, 1, 2 and so on along the horizontal axis.</summary>
    public IReadOnlyList<string>? XWords { get; init; }

    /// <summary>ψ against evaluations, within its 95% interval where there is noise. Points whose value is not on offer are marked apart.</summary>
    public static Plot UpperValue(BilevelResult result)
    {
        ArgumentNullException.ThrowIfNull(result);
        var title = result.IsMaximised ? "The leader's value, maximised" : "The leader's cost";
        var kinds = Course(result).ToLookup(point => point.IsInfeasible ? "infeasible" : point.IsProvisional ? "y refuted, or not yet checked" : "");
        Curve Of(string kind) => new(kind, [.. kinds[kind].Select(point => (double)point.Evaluations)], [.. kinds[kind].Select(point => point.UpperValue)]) { IsScattered = kind != "" };
        double[] Edge(int side) => [.. kinds[""].Select(point => point.UpperValue + (side * point.UpperValueMargin) ?? double.NaN)];
        var hasBand = result is not { UpperNoise.Kind: NoiseKind.None, LowerNoise.Kind: NoiseKind.None } && kinds[""].Any(point => point.UpperValueMargin > 1e-6 * Math.Abs(point.UpperValue));
        return OverRun(result, hasBand ? $"{title}, and its 95% interval where measured" : title, "ψ", []) with
        {
            Curves = [hasBand ? Of("") with { Low = Edge(-1), High = Edge(1) } : Of(""), .. kinds.Select(kind => kind.Key).Where(kind => kind != "").Order().Select(Of)],
        };
    }

    /// <summary>The length of the projected hypergradient against evaluations.</summary>
    public static Plot Stationarity(BilevelResult result) =>
        OverRun(result, "The projected hypergradient", "length", [("", point => point.Stationarity ?? double.NaN)]) with { LogY = true };

    /// <summary>The leading entries of x against evaluations.</summary>
    public static Plot Path(BilevelResult result)
    {
        ArgumentNullException.ThrowIfNull(result);
        var shown = result.History.Count == 0 ? 0 : result.History[0].X.Count;
        var title = shown < result.X.Count ? $"The path of x (the first {shown} of {result.X.Count})" : "The path of x";
        var numbers = Enumerable.Range(0, shown).Where(i => result.Exists(i) && result.XRanges.ElementAtOrDefault(i)?.Choices is null).ToList();
        return OverRun(result, title, "value", [.. numbers.Select(i => (result.NameOf(Level.Upper, i), new Func<HistoryPoint, double>(point => point.X[i])))]) with
        {
            LogY = numbers.TrueForAll(i => IsLogarithmic(result, i)),
        };
    }

    /// <summary>The model of ψ along one variable, or the best ψ with each word of a choice, with the answer marked.</summary>
    public static Plot Slice(BilevelResult result, Slice slice)
    {
        ArgumentNullException.ThrowIfNull(result);
        ArgumentNullException.ThrowIfNull(slice);
        var name = result.NameOf(Level.Upper, slice.Index);
        Curve answer = new("the answer", [result.X[slice.Index]], [result.UpperValue]) { IsScattered = true };
        if (result.XRanges.ElementAtOrDefault(slice.Index)?.Choices is { } words)
        {
            Curve best = new("the best that was found", slice.Positions, slice.Means) { IsScattered = true };
            return new($"ψ for each {name}", name, "ψ", result.Exists(slice.Index) ? [best, answer] : [best]) { XWords = words };
        }

        Curve model = new("the model, and two standard deviations", slice.Positions, slice.Means) { Low = slice.Low, High = slice.High };
        return new($"ψ along {name}", name, "ψ", [model, answer]) { LogX = IsLogarithmic(result, slice.Index) };
    }

    /// <summary>The plot as an SVG element, which is also a whole SVG file.</summary>
    public string ToSvg()
    {
        var model = new PlotModel { Title = Literal(Title), TitleFontSize = 15, DefaultFont = Font, Background = OxyColors.White, Culture = CultureInfo.InvariantCulture };
        model.Axes.Add(NewAxis(AxisPosition.Bottom, XLabel, LogX, Curves.SelectMany(curve => curve.X)));
        if (XWords is { } words)
        {
            var axis = model.Axes[0];
            (axis.Minimum, axis.Maximum, axis.MajorStep, axis.MinorStep) = (-0.5, words.Count - 0.5, 1, 1);
            axis.LabelFormatter = value => Literal(Summary.Plain(words.ElementAtOrDefault((int)Math.Round(value)) ?? "", Math.Max(3, 90 / words.Count)));
        }

        model.Axes.Add(NewAxis(AxisPosition.Left, YLabel, LogY, Curves.SelectMany(curve => curve.Y)));
        foreach (var (index, curve) in Curves.Index())
        {
            var colour = Palette[index % Palette.Length];
            if (curve is { Low: { } low, High: { } high })
            {
                var band = new AreaSeries { Color = OxyColors.Transparent, Fill = OxyColor.FromAColor(40, colour), StrokeThickness = 0 };
                band.Points.AddRange(Points(curve.X, low));
                band.Points2.AddRange(Points(curve.X, high));
                model.Series.Add(band);
            }

            var line = new LineSeries { Color = colour, LineStyle = Style(index), MarkerFill = colour, MarkerSize = curve.IsScattered ? 3.5 : 2.5 };
            line.Points.AddRange(Points(curve.X, curve.Y));
            line.MarkerStroke = curve.IsScattered ? colour : line.MarkerStroke;
            line.MarkerType = curve.IsScattered ? MarkerType.Cross : line.Points.Count <= 12 ? MarkerType.Circle : MarkerType.None;
            model.Series.Add(line);
        }

        // Plots on one page share its ids, so each names its clip paths after its own content.
        var plain = Render(model, out var height);
        var prefix = "clip" + Convert.ToHexString(System.Security.Cryptography.SHA256.HashData(System.Text.Encoding.UTF8.GetBytes(plain)), 0, 4) + "-";
        var svg = plain.Replace("id=\"clipPath", "id=\"" + prefix).Replace("url(#clipPath", "url(#" + prefix);
        return svg[svg.IndexOf("<svg", StringComparison.Ordinal)..].Insert("<svg".Length, FormattableString.Invariant($" viewBox=\"0 0 {Width} {height}\" role=\"img\""));
    }

    private LineStyle Style(int index) => Curves[index].IsScattered ? LineStyle.None : index < Palette.Length ? LineStyle.Solid : LineStyle.Dash;

    private static bool IsLogarithmic(BilevelResult result, int index) => result.XRanges.ElementAtOrDefault(index) is { IsLogarithmic: true };

    private static HistoryPoint[] Course(BilevelResult result) =>
        [.. result.History, new(result.Iterations, result.Evaluations, result.UpperValue, result.Stationarity, result.X)
        {
            UpperValueMargin = result.UpperValueMargin,
            IsInfeasible = result.WarningCodes.Contains(Core.Warning.Infeasible.Code),
            IsProvisional = result.WarningCodes.Contains(Core.Warning.FollowerUnchallenged.Code),
        }];

    private static Plot OverRun(BilevelResult result, string title, string label, (string Name, Func<HistoryPoint, double> Value)[] lines)
    {
        ArgumentNullException.ThrowIfNull(result);
        var points = Course(result);
        double[] evaluations = [.. points.Select(point => (double)point.Evaluations)];
        return new(title, "evaluations", label, [.. lines.Select(line => new Curve(line.Name, evaluations, [.. points.Select(line.Value)]))]) { LogX = result.Evaluations > 20_000 };
    }

    private static Axis NewAxis(AxisPosition position, string label, bool isLog, IEnumerable<double> values)
    {
        double[] positive = [.. values.Where(value => value > 0 && double.IsFinite(value))];

        // Within a decade or so, a logarithmic axis would have no labels.
        Axis axis = isLog && positive.Length > 0 && positive.Max() > 20 * positive.Min() ? new LogarithmicAxis() : new LinearAxis();
        (axis.Position, axis.Title, axis.MinorTickSize) = (position, Literal(label), 0);
        (axis.MajorGridlineStyle, axis.MajorGridlineColor) = (LineStyle.Solid, OxyColor.Parse("#E4E4E4"));
        axis.IntervalLength = position == AxisPosition.Left ? 40 : 70;
        (axis.MinimumPadding, axis.MaximumPadding) = (0.03, 0.03);
        (axis.FontSize, axis.AxisTitleDistance) = (TickFontSize, 10);

        // A narrower range would have ticks that differ only by rounding.
        axis.MinimumRange = axis is LinearAxis ? 1e-11 * values.Where(value => Fits(value, false)).Select(Math.Abs).DefaultIfEmpty().Max() : 0;
        axis.LabelFormatter = value => Ticks.Label(value, axis is LinearAxis ? axis.ActualMajorStep : value);
        return axis;
    }

    // OxyPlot reads "_{" and "^{" in a title as mathematics.
    private static string Literal(string text) => string.Concat(Printable(text).EnumerateRunes().Take(80)).Replace("{", "\u200B{");

    // XML has no room for control characters.
    private static string Printable(string text) =>
        string.Concat(text.EnumerateRunes().Select(rune => System.Text.Rune.IsControl(rune) || rune.Value is 0xFFFE or 0xFFFF ? "?" : rune.ToString()));

    private string Render(PlotModel model, out double height)
    {
        // OxyPlot measures text in one font, and a browser's may be wider. So a first pass finds the labels, to make room for them.
        SvgExporter.ExportToString(model, Width, Height, isDocument: false);
        var left = model.Axes[1];
        left.GetTickValues(out var labelled, out _, out _);
        var labels = labelled.Select(value => Legend.TextWidth(left.FormatValue(value), TickFontSize)).DefaultIfEmpty().Max();
        model.PlotMargins = new OxyThickness(labels + 32, double.NaN, 30, 44);
        left.AxisTitleDistance = 10 + (0.2 * labels);

        var legend = new Legend(Curves.Select((curve, index) => (Printable(curve.Name), Palette[index % Palette.Length], Style(index))), Width);
        height = Height + legend.Height + 8;
        using var stream = new MemoryStream();
        using (var canvas = new SvgRenderContext(stream, Width, height, false, new PdfRenderContext(Width, height, OxyColors.White), OxyColors.White))
        {
            ((IPlotModel)model).Render(canvas, new OxyRect(0, 0, Width, Height));
            legend.Draw(canvas, Height, Font);
            canvas.Complete();
            canvas.Flush();
        }

        return System.Text.Encoding.UTF8.GetString(stream.ToArray());
    }

    private IEnumerable<DataPoint> Points(IReadOnlyList<double> x, IReadOnlyList<double> y)
    {
        // A plot this wide cannot show more.
        var stride = (x.Count / 300) + 1;
        return x.Zip(y, (a, b) => new DataPoint(a, b))
            .Where((point, i) => (i % stride == 0 || i == x.Count - 1) && Fits(point.X, LogX) && Fits(point.Y, LogY));
    }

    private static bool Fits(double value, bool isLog) => Math.Abs(value) < 1e150 && (!isLog || value > 0);
}
