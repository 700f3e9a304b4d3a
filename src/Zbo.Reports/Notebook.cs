using System.Net;

namespace Zbo.Reports;

/// <summary>Something that draws itself in a notebook.</summary>
public interface IHtmlFragment
{
    /// <summary>HTML for a cell's output, which needs no network and runs no script.</summary>
    string ToHtml();
}

/// <summary>Shows Zbo's values as tables and plots in a notebook.</summary>
/// <example><code>
/// for shown in Notebook.Types do
///     let write (value: obj) (writer: System.IO.TextWriter) = writer.Write(Notebook.ToHtml value)
///     Formatter.Register(shown, write, "text/html")
/// </code></example>
public static class Notebook
{
    /// <summary>The types to register with the notebook's formatter.</summary>
    public static IReadOnlyList<Type> Types { get; } =
    [
        typeof(IHtmlFragment), typeof(Plot), typeof(BilevelResult), typeof(IReadOnlyList<HistoryPoint>), typeof(BilevelMethod), typeof(SolveOptions),
        typeof(Core.Outcome), typeof(Core.Solution), typeof(Core.PenaltySettings), typeof(Core.HessianSettings),
    ];

    /// <summary>A value as HTML for a cell's output. What has no table or plot is shown as its text.</summary>
    public static string ToHtml(object? value) => value switch
    {
        IHtmlFragment own => own.ToHtml(),
        Plot plot => plot.ToSvg(),
        BilevelResult result => Text(result) + Plot.UpperValue(result).ToSvg(),
        IReadOnlyList<HistoryPoint> history => Report.Table(HistoryTable.Headings, HistoryTable.Rows(history)),
        BilevelMethod method => Settings([("Method", method.Name), .. method.Changed()]),
        SolveOptions options => Settings(options.Given),
        Core.PenaltySettings settings => Parameters([.. settings.Loops.At(0), .. settings.Others]),
        Core.HessianSettings settings => Parameters([.. settings.Loops.At(0), .. settings.Others(0)]),
        _ => Text(value),
    };

    private static string Text(object? value) => $"<pre>{WebUtility.HtmlEncode(value?.ToString())}</pre>";

    private static string Parameters(List<Tuple<string, double>> parameters) => Settings(parameters.Select(one => (one.Item1, one.Item2 == 0 ? "measured" : (object?)one.Item2)));

    private static string Settings(IEnumerable<(string Name, object? Value)> settings) =>
        Report.Table(null, settings.Select(one => new[] { one.Name, FormattableString.Invariant($"{one.Value}") }));
}
