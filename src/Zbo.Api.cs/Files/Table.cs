using System.Text;

namespace Zbo.Files;

/// <summary>A column of a table, whose cells are numbers but for those that <paramref name="IsWord"/> picks out.</summary>
internal sealed record Column(string Name, Func<string, bool>? IsWord = null)
{
    /// <summary>Whether a heading may leave it out. Its cells are then empty.</summary>
    public bool IsOptional { get; init; }

    /// <summary>Whether a cell holds nothing, or a note in place of a number.</summary>
    public static bool HasNoDigit(string cell) => !cell.Any(char.IsAsciiDigit);
}

/// <summary>A file of numbers in which some columns may hold words, or nothing.</summary>
internal sealed record Table(string Path, Sheet Sheet, Encoding Encoding)
{
    public static Table Open(string path) => new(path, Sheet.Parse(path, NumberFile.Text(path, out var encoding)), encoding);

    /// <summary>The first row, if it names one of the columns.</summary>
    public Row? Heading(IReadOnlyList<Column> columns)
    {
        var (find, first) = (Labels.Finder([.. columns.Select(column => column.Name)]), Sheet.Rows.Find(row => !row.IsBlank));
        return first.Cells?.Any(cell => find(cell) >= 0 && !NumberText.TryParse(cell, out _)) == true ? first : null;
    }

    /// <summary>Each row in the order of the columns. Without a heading the cells are taken to be in that order.</summary>
    public List<Plan> Rows(IReadOnlyList<Column> columns, Action<string> warn)
    {
        var heading = Heading(columns);
        int[] places = [.. heading?.Cells.Select(Labels.Finder([.. columns.Select(column => column.Name)])) ?? Enumerable.Range(0, columns.Count)];
        int[] present = [.. Enumerable.Range(0, columns.Count).Where(places.ToHashSet().Contains)];
        if (columns.Where((column, k) => !column.IsOptional && Array.BinarySearch(present, k) < 0).FirstOrDefault() is { } missing)
        {
            throw new InputException($"{Path}, line {heading!.Value.Line}: no column is named '{Summary.Plain(missing.Name, 60)}'. "
                + $"The heading has {Summary.List(heading.Value.Cells, cell => Summary.Plain(cell, 60))}.");
        }

        // A number stands in for each word while the layout and the decimal mark are made out.
        Dictionary<int, Dictionary<int, string>> words = [];
        Row Numbered(Row row)
        {
            string[] cells = [.. row.Cells, .. Enumerable.Repeat("", heading is null ? 0 : Math.Max(0, places.Length - row.Cells.Length))];
            words[row.Line] = Enumerable.Range(0, columns.Count).Except(present).ToDictionary(k => k, _ => "");
            foreach (var (place, k) in places.Take(cells.Length).Index().Where(at => at.Item >= 0 && columns[at.Item].IsWord?.Invoke(cells[at.Index]) == true))
            {
                (words[row.Line][k], cells[place]) = (cells[place], "0");
            }

            return row with { Cells = cells };
        }

        // Files that have been joined repeat their heading.
        var rows = Sheet.Rows.Where(row => row.Line == heading?.Line || heading?.Cells.SequenceEqual(row.Cells) != true);
        var numbered = Sheet with { Rows = [.. rows.Select(row => row.IsBlank || row.Line == heading?.Line ? row : Numbered(row))] };
        Plan Whole(Plan plan) => plan with
        {
            X = [.. columns.Select((_, k) => words[plan.Line].ContainsKey(k) ? double.NaN : plan.X[Array.BinarySearch(present, k)])],
            Words = words[plan.Line],
        };
        return NumberFile.ReadPlans(Path, numbered, Encoding, present.Length, [.. present.Select(k => columns[k].Name)], warn).ConvertAll(Whole);
    }
}
