using System.Text;
using System.Text.RegularExpressions;

namespace Zbo.Files;

/// <summary>An x of the user's own, with its line and any notes beside it.</summary>
internal sealed record Plan(int Line, double[] X, string Note)
{
    /// <summary>The cells that hold text in place of a number, by their column. <see cref="X"/> has NaN there.</summary>
    public IReadOnlyDictionary<int, string> Words { get; init; } = new Dictionary<int, string>();
}

/// <summary>A long vector in a file of its own, as a spreadsheet, a program or a person writes it. What could be read in two ways is refused.</summary>
internal sealed partial class NumberFile
{
    public const int Megabytes = 256, MostNumbers = 10_000_000;

    private readonly string path;
    private readonly Encoding encoding;
    private readonly char separator;
    private readonly Layout layout;
    private readonly Row? header;

    // All that follows the heading, and the same without blank rows at either end.
    private readonly List<Row> body, rows;
    private readonly bool hasDecimalPoints, hasDecimalCommas;

    private NumberFile(string path, Sheet sheet, Encoding encoding, string[]? names, Action<string>? warn)
    {
        (this.path, this.encoding, separator, layout) = (path, encoding, sheet.Separator, Layout.Of(path, sheet, names, warn));
        (header, body) = (layout.Header, layout.Body);
        rows = [.. body[..(body.FindLastIndex(row => !row.IsBlank) + 1)].SkipWhile(row => row.IsBlank)];
        var plain = rows.SelectMany(row => row.Cells).Where(cell => !EitherMark().IsMatch(cell));
        (hasDecimalPoints, hasDecimalCommas) = (plain.Any(cell => cell.Contains('.') && !NumberText.HasDecimalComma(cell)), plain.Any(cell => NumberText.HasDecimalComma(cell)));

        // Where a variable lacks its column, that is the cause of whatever else is wrong.
        if (names is not null && layout.RowLabels is null && Headings.Length > names.Length && Headings.Select(Labels.Finder(names)).Any(index => index >= 0))
        {
            Labels.Places(path, encoding, Headings, names);
        }
    }

    /// <summary>The headings of the columns that hold numbers. Spaces may part them, as they do the numbers.</summary>
    private string[] Headings => header?.Cells switch
    {
        null => layout.CommentedNames ?? [],
        [var only] when rows.Any(row => row.Cells is [var cell] && cell.Contains(' ')) => only.Split(' ', StringSplitOptions.RemoveEmptyEntries),
        var cells => [.. cells.Where((cell, column) => cell.Length > 0 || rows.Any(row => row.Cells.ElementAtOrDefault(column)?.Length > 0))],
    };

    public static string Text(string path, out Encoding encoding) => TextFile.Read(path, Megabytes, out encoding, new NumberCount(path, MostNumbers).Add);

    /// <summary>
    /// The numbers, row by row. <paramref name="size"/> is how many there should be, where that is known.
    /// Headings or row labels that are the variables' <paramref name="names"/> may come in any order.
    /// </summary>
    public static double[] Read(string path, int? size, string[]? names = null, Action<string>? warn = null)
    {
        var file = new NumberFile(path, Sheet.Parse(path, Text(path, out var encoding)), encoding, names, warn);
        file.RequireClearSeparators();
        file.RequireNoEmptyCell();
        double[] numbers = [.. file.rows.SelectMany(file.NumbersIn).Take(MostNumbers + 1)];
        if (numbers.Length > MostNumbers)
        {
            throw new NumberCount(path, MostNumbers).Refusal;
        }

        // The right count settles what the layout leaves open.
        if (numbers.Length != size)
        {
            file.RequirePlainLayout();
        }

        // One heading over one number may be a title.
        var labels = file.layout.RowLabels ?? file.Headings;
        return labels.Length == numbers.Length && numbers.Length > 1 ? file.Ordering(labels, names)(numbers) : numbers;
    }

    /// <summary>Each row as a vector of so many numbers.</summary>
    public static List<Plan> ReadPlans(string path, Sheet sheet, Encoding encoding, int size, string[]? names, Action<string> warn)
    {
        var file = new NumberFile(path, sheet, encoding, names, warn);
        var filled = file.rows.Where(row => !row.IsBlank).ToList();
        if (file.layout.RowLabels is not null || filled.Count == 0)
        {
            throw new InputException($"{path} must have one plan in each row, with {Plural.Of(size, "number")}.");
        }

        // Rows of the right width settle that their commas separate.
        if (filled.Any(row => row.Width != size))
        {
            file.RequireClearSeparators();
        }

        file.RequireNoEmptyCell();
        var ordered = file.Ordering(file.Headings.Length == size && size > 1 ? file.Headings : [], names);
        Plan PlanIn(Row row) => file.NumbersIn(row).ToArray() is var x && x.Length == size
            ? new(row.Line, ordered(x), file.layout.Notes.GetValueOrDefault(row.Line, ""))
            : throw new InputException($"{path}, line {row.Line}: the row has {Plural.Of(x.Length, "number")}, but a plan has {size}.");
        return [.. filled.Select(PlanIn)];
    }

    // 1,250 and 1.250: the mark may be for decimals or for thousands.
    [GeneratedRegex(@"^[+\-\u2212]?[1-9][0-9]{0,2}[.,][0-9]{3}$")]
    private static partial Regex EitherMark();

    [GeneratedRegex(@"^[+\-\u2212]?[1-9][0-9]{0,2}(?<mark>[, '\u2019\u00A0\u202F])[0-9]{3}(\k<mark>[0-9]{3})*(\.[0-9]+)?$")]
    private static partial Regex Thousands();

    /// <summary>What puts numbers with these labels in the order of the variables.</summary>
    private Func<double[], double[]> Ordering(string[] labels, string[]? names)
    {
        var places = labels.Length == names?.Length ? Labels.Places(path, encoding, labels, names) : null;
        return numbers => places is null ? numbers : [.. places.Select(place => numbers[place])];
    }

    private IEnumerable<double> NumbersIn(Row row) => row.Cells.SelectMany((cell, column) => NumbersIn(cell, row, column));

    private InputException Error(Row row, int column, string complaint) => new($"{path}, line {row.Line}, cell {column + 1}: {complaint}");

    /// <summary>A line such as 1,5 or 1,250.75 may be one number, unless another line shows that the mark separates.</summary>
    private void RequireClearSeparators()
    {
        if (separator != ',')
        {
            return;
        }

        var filled = rows.Where(row => !row.IsBlank).ToList();
        foreach (var mark in ", ")
        {
            // The row's text if the mark splits it.
            string? Split(Row row) => mark == ',' ? (row.Width > 1 ? string.Join(',', row.Cells[..row.Width]) : null) : row.Cells is [var only] && only.Contains(' ') ? only : null;
            bool MayBeOne(string text) => Thousands().IsMatch(text) || (mark == ',' && NumberText.HasDecimalComma(text));
            var split = filled.Select(row => (Row: row, Text: Split(row))).Where(line => line.Text is not null);
            if (split.Any(line => !MayBeOne(line.Text!)) || (mark == ',' && header?.Width > 1) || split.FirstOrDefault() is not (var first, { } shown))
            {
                continue;
            }

            var counts = filled.Select(row => Split(row)?.Split(mark).Length ?? 1).Distinct().ToList();
            var isTable = counts is [var count] && (mark == ' ' || (count > 2 && header is null && !hasDecimalPoints));
            if (!isTable)
            {
                var doubt = NumberText.HasDecimalComma(shown) ? "a decimal comma. Write a point" : "a thousands separator. Remove it";
                throw new InputException($"{path}, line {first.Line}: '{Summary.Plain(shown, 40)}' may have {doubt}, or put semicolons between the numbers.");
            }
        }
    }

    /// <summary>A cell may be empty only in a column that is empty throughout, or past the end of a list's short last row.</summary>
    private void RequireNoEmptyCell()
    {
        var isUsed = new bool[rows.Select(row => row.Cells.Length).Append(header?.Cells.Length ?? 0).Max()];
        foreach (var (column, _) in rows.Concat(header is { } top ? [top] : []).SelectMany(row => row.Cells.Index()).Where(cell => cell.Item.Length > 0))
        {
            isUsed[column] = true;
        }

        foreach (var row in rows)
        {
            for (var column = 0; column < row.Cells.Length; column++)
            {
                var isLoneGap = rows.Count == 1 && header is null && column < row.Width;
                if (row.Cells[column].Length == 0 && (isUsed[column] || isLoneGap))
                {
                    throw Error(row, column, "the cell is empty. Fill it, or remove its separator.");
                }
            }

            if (header is { Width: > 1 } named && !row.IsBlank && row.Width != named.Width)
            {
                throw Error(row, Math.Min(row.Width, named.Width), $"the row has {Plural.Of(row.Width, "cell")}, but the heading on line {named.Line} has {named.Width}.");
            }
        }
    }

    private void RequirePlainLayout()
    {
        const string Settle = "If every number belongs to the vector, set size in the problem file.";
        var filled = rows.Where(row => !row.IsBlank).ToList();
        if (header is { } named && filled is [var first, _, ..] && filled.Any(row => row.Cells.Count(cell => cell.Length > 0) > 1 || row.Cells[0].Contains(' ')))
        {
            throw Error(first, 1, $"the table under the heading on line {named.Line} has several rows and columns, and one may hold labels. Keep one row or one column. {Settle}");
        }

        if (header is { Cells: ["", ..] } && filled is [{ Cells: [not "", ..] } labelled, ..])
        {
            throw Error(labelled, 0, $"the column has no heading, so it may hold row numbers. Remove it. {Settle}");
        }

        if (header is null && Path.GetExtension(path).ToLowerInvariant() is not (".csv" or ".tsv"))
        {
            return;
        }

        // A spreadsheet saves the empty cell of a single column as a blank line, or as two quotes.
        bool IsGap(Row row) => row.IsBlank && (row.Cells.Length == 1 || row.Line == (header?.Line ?? 0) + 1 || (row.Line > filled[0].Line && row.Line < filled[^1].Line));
        if (filled.Count > 0 && filled.All(row => row.Width == 1) && body.FindIndex(IsGap) is >= 0 and var gap)
        {
            throw Error(body[gap], 0, $"the cell is empty. Fill it, or remove the line. {Settle}");
        }

        if (header is null && filled is [var top, _, ..] && Array.IndexOf(top.Cells, "") is >= 0 and var column && filled.All(row => row.Cells.Length == top.Cells.Length))
        {
            throw Error(top, column, $"the whole column is empty. Fill it, or remove it. {Settle}");
        }
    }

    private IEnumerable<double> NumbersIn(string cell, Row row, int column)
    {
        double Number(string text) => NumberText.TryParse(text, out var value) && !double.IsNaN(value)
            ? value
            : throw Error(row, column, $"'{Summary.Plain(text, 40)}' is not a number." + (row.Cells.All(other => other.Length == 0 || Layout.IsHeading(other)) ? " Only the first row may be a heading: start any other with #." : ""));
        InputException Ambiguous(string doubt) => Error(row, column, $"'{Summary.Plain(cell, 40)}' may have {doubt}. Save the numbers with a decimal point, and no thousands separator.");

        if (EitherMark().IsMatch(cell) && (cell.Contains(',') ? hasDecimalPoints == hasDecimalCommas : hasDecimalCommas))
        {
            throw Ambiguous("a decimal comma or a thousands separator");
        }

        if (NumberText.HasDecimalComma(cell) && hasDecimalCommas)
        {
            return hasDecimalPoints ? throw Ambiguous("a decimal comma, but others have a point") : [Number(string.Concat(cell.Where(c => c != '.' && !char.IsWhiteSpace(c))).Replace(',', '.'))];
        }

        if (Thousands().Match(cell) is { Success: true } grouped && grouped.Groups["mark"].Value is var mark && (mark != " " || separator != ',' || row.Width > 1))
        {
            return mark == " " ? throw Ambiguous("a space as a thousands separator") : [Number(cell.Replace(mark, ""))];
        }

        // People and programs also put spaces between numbers, and commas within the rows that semicolons end.
        return cell.Split([' ', '\t', '\u00A0'], StringSplitOptions.RemoveEmptyEntries)
            .Select(word => word.Trim(',').Trim('"'))
            .SelectMany(word => NumberText.HasDecimalComma(word) || (separator == ',' && word.Contains(',')) ? throw Ambiguous("a decimal comma") : word.Split(','))
            .Select(word => word.Length > 0 ? Number(word) : throw Error(row, column, "the cell is empty. Fill it, or remove its separator."));
    }
}
