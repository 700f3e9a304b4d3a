using System.Text.RegularExpressions;

namespace Zbo.Files;

/// <summary>A sheet's heading and its rows of numbers, with the columns that hold text set apart.</summary>
/// <param name="Header">The heading, if there is one.</param>
/// <param name="Body">All the rows that follow it.</param>
/// <param name="Notes">The text of each row that has some, by its line.</param>
/// <param name="RowLabels">Each row's label, if a column holds the variables' names.</param>
internal sealed partial record Layout(Row? Header, List<Row> Body, IReadOnlyDictionary<int, string> Notes, string[]? RowLabels)
{
    /// <summary>The names in a comment that does not fit the cells, as where it has commas and the numbers have spaces.</summary>
    public string[]? CommentedNames { get; private init; }

    public static Layout Of(string path, Sheet sheet, string[]? names, Action<string>? warn)
    {
        var find = Labels.Finder(names ?? []);
        var first = sheet.Rows.FindIndex(row => !row.IsBlank);
        Row? header = first >= 0 && sheet.Rows[first].Cells.All(cell => cell.Length == 0 || IsHeading(cell) || (find(cell) >= 0 && !NumberText.TryParse(cell, out _))) ? sheet.Rows[first] : null;
        var body = SummaryRows.Without(path, sheet.Rows[(header is null ? 0 : first + 1)..], find, warn);
        var commented = header is null && first >= 0 && names is not null ? CommentLabels.Heading(sheet, sheet.Rows[first], names) : null;
        header ??= commented is { } heading && heading.Width == sheet.Rows[first].Width ? heading : null;
        var (filled, headings) = (body.Where(row => !row.IsBlank).ToList(), header?.Cells ?? []);
        static string Cell(Row row, int column) => row.Cells.ElementAtOrDefault(column) ?? "";
        bool IsText(int column) => filled.All(row => !NumberText.TryParse(Cell(row, column), out _));

        // Once every variable has its column, any other holds something else.
        int[] named = [.. headings.Select(find)];
        var isComplete = names?.Length == named.Where(index => index >= 0).Distinct().Count();
        var labelled = names?.Length == filled.Count && !isComplete
            ? Enumerable.Range(0, Math.Min(4, filled[0].Cells.Length)).FirstOrDefault(column => filled.Any(row => find(Cell(row, column)) >= 0) && IsText(column), -1)
            : -1;
        var apart = Enumerable.Range(0, headings.Length)
            .Where(column => named[column] < 0 && (isComplete ? headings[column].Length > 0 || IsText(column) : Labels.IsOfNotes(headings[column]) && IsText(column)))
            .Append(labelled).Where(column => column >= 0).ToHashSet();
        if (apart.Count == 0)
        {
            return new(header, body, new Dictionary<int, string>(), names is null ? null : CommentLabels.OfRows(sheet, filled, names)) { CommentedNames = commented?.Cells };
        }

        Row Without(Row row) => row with { Cells = [.. row.Cells.Where((_, column) => !apart.Contains(column))] };
        return new(
            header is { } top ? Without(top) : null,
            [.. (labelled < 0 ? body : filled).Select(Without)],
            filled.ToDictionary(row => row.Line, row => string.Join(", ", apart.Order().Select(column => Cell(row, column)).Where(cell => cell.Length > 0))),
            labelled < 0 ? null : [.. filled.Select(row => Cell(row, labelled))]);
    }

    // A damaged or missing first number must not pass for a heading.
    public static bool IsHeading(string cell) => Heading().IsMatch(cell) && !NumberText.TryParse(cell.Split(' ')[0], out _);

    [GeneratedRegex(@"^(?!(n/?a|n\.a\.|missing|error|err:\d+|true|false|tbd)$|(USD|EUR|GBP|CHF|R\$)\s*-?\d)[\[(_]*\p{L}", RegexOptions.IgnoreCase)]
    private static partial Regex Heading();
}
