using System.Text.RegularExpressions;

namespace Zbo.Files;

/// <summary>The rows of totals and averages that a spreadsheet has under its table.</summary>
internal static partial class SummaryRows
{
    private const string TotalWords = "((grand|sub)[ -]?)?(totals?|totale|totaal|totalt|sum|summe|somme|suma|somma|soma|gesamt(summe)?|итого|合计|合計|[Σ∑])";

    private const string AverageWords = "averages?|avg|mean|median|mittelwert|durchschnitt|moyenne|promedio|media|média|gemiddelde";

    /// <summary>The rows but for totals. A last row that may be a summary, or a plan of such a name, is refused.</summary>
    public static List<Row> Without(string path, List<Row> body, Func<string, int> find, Action<string>? warn)
    {
        // A variable may have such a name.
        string? Label(Row row, Regex words) => Array.Find(row.Cells, cell => words.IsMatch(cell) && find(cell) < 0);
        var first = body.FindIndex(row => !row.IsBlank);
        var totals = body.Skip(first + 1).Where(row => Label(row, Total()) is not null).ToList();
        List<Row> rest = totals.Count == 0 ? body : [.. body.Except(totals)];
        if (rest.Where(row => !row.IsBlank).ToList() is [_, _, .., var last] && Label(last, Doubtful()) is { } label)
        {
            throw new InputException($"{path}, line {last.Line}: the row '{Summary.Plain(label, 40)}' may sum up the rows above it. If so, remove it; if not, give it another label.");
        }

        foreach (var total in totals)
        {
            warn?.Invoke($"{path}, line {total.Line}: the row '{Summary.Plain(Label(total, Total())!, 40)}' is a total, and was left out.");
        }

        return rest;
    }

    [GeneratedRegex(@"^" + TotalWords + @"[\s:]*$", RegexOptions.IgnoreCase)]
    private static partial Regex Total();

    [GeneratedRegex(@"^(" + TotalWords + "|" + AverageWords + @")\b", RegexOptions.IgnoreCase)]
    private static partial Regex Doubtful();
}
