using System.Globalization;
using System.Net;

namespace Zbo.Reports;

/// <summary>A run as one HTML page that needs no network and runs no script.</summary>
public static class Report
{
    private const int ShownRows = 12, FoldedRows = 200, ShownBounds = 40;

    private const string Style = """
        body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 780px; margin: 2rem auto; padding: 0 1rem; }
        h1 { font-size: 1.6rem; line-height: 1.25; overflow-wrap: anywhere; }
        h2 { font-size: 1.15rem; margin: 1.8rem 0 .4rem; }
        .verdict { padding: .7rem 1rem; border-left: 5px solid #E69F00; background: #FFF7E6; overflow-wrap: anywhere; }
        .Converged, .TargetReached { border-color: #009E73; background: #EAF7F2; }
        .Diverged, .Failed, .Infeasible { border-color: #D55E00; background: #FDEEE6; }
        table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
        th, td { text-align: left; padding: .2rem .6rem .2rem 0; border-bottom: 1px solid #E4E4E4; overflow-wrap: anywhere; }
        .variables td + td, .variables th + th { white-space: nowrap; text-align: right; width: 1%; padding-left: 1.5rem; }
        summary { cursor: pointer; padding: .3rem 0; }
        svg { width: 100%; height: auto; }
        """;

    /// <summary>Writes the page to a file, pipe or device. An earlier report is replaced only once the new one is whole.</summary>
    /// <exception cref="IOException">The file cannot be written, or holds something other than a report.</exception>
    public static void Save(BilevelResult result, string path) => PageFile.Write(path, ToHtml(result));

    /// <summary>The page.</summary>
    public static string ToHtml(BilevelResult result)
    {
        ArgumentNullException.ThrowIfNull(result);
        Plot[] plots = [Plot.UpperValue(result), Plot.Stationarity(result), Plot.Path(result)];
        var title = Text(result.Name ?? "Zbo report");
        return $"""
            <!DOCTYPE html>
            <html lang="en">
            <head>
            <meta charset="utf-8">
            <meta name="viewport" content="width=device-width, initial-scale=1">
            <title>{title}</title>
            <style>
            {Style}
            </style>
            </head>
            <body>
            <h1>{title}</h1>
            <p class="verdict {result.StopReason}">{Text(result.Advice)}</p>
            {string.Concat(result.Warnings.Select(warning => $"<p class=\"verdict\">{Text(warning)}</p>"))}
            <h2>The leader's choice, x</h2>
            {Variables(result, Level.Upper)}
            <h2>The follower's answer, y</h2>
            {Variables(result, Level.Lower)}
            {WorstCases(result)}{Constraints(result)}{Optima(result)}{Checks(result)}
            <h2>How good it is</h2>
            {Table(null, Answer(result))}
            <h2>Progress</h2>
            {string.Join('\n', plots.Where(plot => plot.Curves.Any(curve => curve.Y.Any(double.IsFinite))).Select(plot => plot.ToSvg()))}
            {Slices(result)}
            <h2>Active bounds</h2>
            {Bounds(result)}
            <h2>Failures</h2>
            {Failures(result)}
            <h2>Settings</h2>
            {Table(null, Settings(result))}
            </body>
            </html>

            """;
    }

    private static IEnumerable<string?[]> Answer(BilevelResult result) =>
    [
        [result.IsMaximised ? "The leader's value, ψ, maximised" : "The leader's cost, ψ", double.IsNaN(result.UpperValue) ? "not measured" : Summary.Number(result.UpperValue, 9, Summary.ValueError(result)) + (result.UpperValueMargin is > 0 and var margin ? $" ± {Number(margin, 2)} (95% interval)" : "")],
        [result.IsLowerMaximised ? "The follower's value, maximised" : "The follower's cost", result.LowerValue is { } lower ? Summary.Number(lower, 7, result.LowerNoise?.Size) : null],
        ["Left to gain, about", Number(result.RemainingGain, 1)],
        ["Latest projected hypergradient, 0 at an optimum", Number(result.Stationarity, 2)],
        ["Distance of y from the follower's optimum", Number(result.FollowerDistance, 2)],
        ["Noise in the leader's cost", Noise(result.UpperNoise)],
        ["Noise in the follower's cost", Noise(result.LowerNoise)],
        ["Evaluations", $"{Count(result.Evaluations)} ({Count(result.UpperEvaluations)} upper, {Count(result.LowerEvaluations)} lower{(result.Responses > 0 ? $", {Plural.Of(result.Responses, "solve")}" : "")})"],
        ["Earlier rows reused", result.Reused > 0 ? Count(result.Reused) : null],
        ["Iterations", Count(result.Iterations)],
        ["Time", result.Elapsed is { } time ? Summary.Duration(time) : null],
    ];

    private static IEnumerable<string?[]> Settings(BilevelResult result) =>
    [
        ["Method", result.Method],
        ["Strategy", result.Strategy == result.Method ? null : result.Strategy],
        ["Seed", result.Seed.ToString(CultureInfo.InvariantCulture)],
        ["Budget", result.MaxEvaluations == long.MaxValue ? "none" : Count(result.MaxEvaluations)],
        .. result.Parameters.Select(parameter => new[] { parameter.Key, Number(parameter.Value, 3) }),
    ];

    private static string Variables(BilevelResult result, Level level)
    {
        var values = level == Level.Upper ? result.X : result.Y;
        var slopes = level == Level.Upper ? result.Hypergradient : null;
        var ranges = level == Level.Upper ? result.XRanges : result.YRanges;
        (string Head, Func<VariableRange, double?> Read)[] stated = [("Start", range => range.Start), ("Min", range => range.Min), ("Max", range => range.Max)];
        stated = [.. stated.Where(column => ranges.Any(range => column.Read(range) is not null))];
        string Stated(int i, string head, double? value) =>
            ranges[i].Choices is not { } words ? Number(value, 6) ?? "" : head == "Start" ? words[(int)value!] : "";
        string?[] Row(int i) =>
        [
            result.NameOf(level, i),
            level == Level.Upper && !result.Exists(i) ? "not used" : Summary.Variable(result, level, i, values[i]),
            .. stated.Select(column => i < ranges.Count ? Stated(i, column.Head, column.Read(ranges[i])) : ""),
            .. slopes is null ? [] : new[] { Number(slopes[i], 2) + (result.HypergradientStandardError is { } errors ? $" ± {Number(errors[i], 2)}" : "") },
        ];
        string[] head = ["Variable", "Value", .. stated.Select(column => column.Head), .. slopes is null ? [] : new[] { "Latest slope of ψ" }];
        string Rows(int from, int to) => $"<div class=\"variables\">{Table(head, Enumerable.Range(from, Math.Min(values.Count, to) - from).Select(Row))}</div>";
        return values.Count <= ShownRows
            ? Rows(0, ShownRows)
            : $"<p>{Count(values.Count)} entries, from {Number(values.Min(), 4)} to {Number(values.Max(), 4)}.</p>{Rows(0, ShownRows)}"
                + $"<details><summary>Entries {ShownRows + 1} to {Math.Min(values.Count, FoldedRows)}</summary>{Rows(ShownRows, FoldedRows)}</details>";
    }

    private static string Checks(BilevelResult result) => result.Checks.Count == 0
        ? ""
        : "<h2>Checks</h2>" + Table(["Check", "Finding", "Why"], result.Checks.Select(one => new[] { one.Name, one.Finding.ToString().ToLowerInvariant(), one.Why ?? "" }));

    private static string Constraints(BilevelResult result)
    {
        string?[] Row(ConstraintResult one) =>
        [
            one.Name,
            one.Level == Level.Upper ? "leader" : "follower",
            Summary.ValueOf(one) + (one.StandardError is { } error ? $" ± {Number(error, 2)}" : ""),
            Summary.LimitOf(one),
            Summary.State(one),
            one.Multiplier is { } price ? Summary.Estimate(result, price, 5) : "",
        ];
        return result.Constraints.Count == 0
            ? ""
            : "<h2>Constraints</h2><p>A multiplier is how much that level's optimum improves for each unit by which the limit is raised, or an at-least limit lowered.</p>"
                + $"<div class=\"variables\">{Table(["Constraint", "Of the", "Value", "Limit", "State", "Multiplier"], result.Constraints.Select(Row))}</div>";
    }

    private static string WorstCases(BilevelResult result)
    {
        string?[] Row(WorstCase one) =>
            [Entries(result, Level.Lower, one.Y), Summary.Number(one.Value, 7, Summary.ValueError(result)), one.Weight is { } weight ? Summary.Estimate(result, weight, 3) : ""];
        return result.WorstCases.Count == 0
            ? ""
            : "<h2>Worst cases</h2><p>These y are the worst that were found for this design. A weight is the share of a small change in that case's cost that ψ takes on.</p>"
                + $"<div class=\"variables\">{Table(["Where", "Cost", "Weight"], result.WorstCases.Select(Row))}</div>";
    }

    private static string Entries(BilevelResult result, Level level, IReadOnlyList<double> values) =>
        Head(values, (value, i) => $"{result.NameOf(level, i)} = {Summary.Variable(result, level, i, value)}");

    private static string Optima(BilevelResult result)
    {
        string?[] Row(Optimum one) =>
            [$"{Entries(result, Level.Upper, one.X)}; {Entries(result, Level.Lower, one.Y)}",
                Summary.Number(one.UpperValue, 7, Summary.ValueError(result)), Count(one.Arrivals), one.IsConverged ? "passed" : "not passed"];
        return result.Optima.Count == 0
            ? ""
            : "<h2>Optima found</h2><p>At each, a global search found no better answer for the follower. Others may exist.</p>"
                + $"<div class=\"variables\">{Table(["Where", "ψ", "Times reached", "Local checks"], result.Optima.Select(Row))}</div>";
    }

    private static string Slices(BilevelResult result) =>
        string.Concat(result.Slices.GroupBy(slice => result.XRanges.ElementAtOrDefault(slice.Index)?.Choices is null).Select(group => (group.Key
            ? "<h2>Near the answer</h2><p>Each slice moves one variable and holds the others at the answer. It comes from a model of the values that were seen, and was not measured.</p>"
            : "<h2>The choices</h2><p>Each mark is the best ψ that was found with that choice. The search spends less on a choice that looks poor, so that one may have a better ψ.</p>")
            + string.Join('\n', group.Select(slice => Plot.Slice(result, slice).ToSvg()))));

    private static string Bounds(BilevelResult result)
    {
        string?[] Row(ActiveBound bound) =>
        [
            result.NameOf(bound.Level, bound.Index),
            bound.Level == Level.Upper ? "leader" : "follower",
            bound.IsMax ? "max" : "min",
            bound.Multiplier is { } price ? Summary.Estimate(result, price, 3) : "not measured",
        ];
        var more = result.ActiveBounds.Count > ShownBounds ? $"<p>There are {Count(result.ActiveBounds.Count - ShownBounds)} more.</p>" : "";
        return result.ActiveBounds.Count == 0
            ? "<p>None.</p>"
            : "<p>A price is how much that level's optimum improves for each unit by which the bound gives way.</p>"
                + $"<div class=\"variables\">{Table(["Variable", "Of the", "At its", "Price"], result.ActiveBounds.Take(ShownBounds).Select(Row))}</div>{more}";
    }

    private static string Failures(BilevelResult result)
    {
        return result.LastFailure is not { } last
            ? $"<p>{(result.FailedEvaluations == 0 ? "None" : Count(result.FailedEvaluations))}.</p>"
            : $"<p>{Count(result.FailedEvaluations)} of {Count(result.Evaluations)} evaluations gave no finite number. The last was on the "
                + $"{last.Level.ToString().ToLowerInvariant()} level, with seed {last.Seed}, at x = [{Head(last.X)}], y = [{Head(last.Y)}].</p>";
    }

    private static string Head(IReadOnlyList<double> values, Func<double, int, string?>? show = null) =>
        string.Join(", ", values.Take(8).Select(show ?? ((value, _) => Number(value, 6)))) + (values.Count > 8 ? ", …" : "");

    internal static string Table(string[]? head, IEnumerable<string?[]> rows)
    {
        static string Row(string tag, string?[] cells) => $"<tr>{string.Concat(cells.Select(cell => $"<{tag}>{Text(cell!)}</{tag}>"))}</tr>\n";
        return $"<table>\n{(head is null ? "" : Row("th", head))}{string.Concat(rows.Where(row => !string.IsNullOrEmpty(row[1])).Select(row => Row("td", row)))}</table>";
    }

    private static string? Noise(NoiseEstimate? noise) => noise?.Kind switch
    {
        null => null,
        NoiseKind.Seeded => $"the seed replays it; standard deviation {Number(noise.Size, 2)}",
        NoiseKind.Fresh => $"no seed replays it; standard deviation {Number(noise.Size, 2)}",
        NoiseKind.Rounded => $"rounded output; error about {Number(noise.Size, 2)}",
        _ => "none",
    };

    private static string Text(string text) => WebUtility.HtmlEncode(text);

    private static string Count(long count) => count.ToString("N0", CultureInfo.InvariantCulture);

    private static string? Number(double? value, int digits) => value is { } number ? Summary.Number(number, digits) : null;
}
