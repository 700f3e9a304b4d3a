using System.Collections.ObjectModel;
using Microsoft.FSharp.Core;

namespace Zbo;

/// <summary>A run's history, which prints as a table.</summary>
[StructuredFormatDisplay("{Shown}")]
internal sealed class HistoryTable(IList<HistoryPoint> points) : ReadOnlyCollection<HistoryPoint>(points)
{
    private const int MostRows = 15;

    public static string[] Headings { get; } = ["Iteration", "Evaluations", "Upper value", "x"];

    private string Shown => Environment.NewLine + this;

    /// <summary>The cells of a few evenly spaced points, the first and the last among them.</summary>
    public static IEnumerable<string[]> Rows(IReadOnlyList<HistoryPoint> history)
    {
        var count = Math.Min(MostRows, history.Count);
        return Enumerable.Range(0, count).Select(row => history[row * (history.Count - 1) / Math.Max(1, count - 1)]).Select(point =>
            new[] { $"{point.Iteration}", $"{point.Evaluations}", Summary.Number(point.UpperValue), Summary.Vector(point.X, null) });
    }

    public override string ToString() => Columns.Aligned([Headings, .. Rows(this)]);
}
