namespace Zbo.Files;

/// <summary>Counts a file's numbers as it is read, and refuses one with too many before it fills the memory. In doubt it counts fewer.</summary>
internal sealed class NumberCount(string path, int most)
{
    // Empty cells and blank lines take memory too.
    private const int CellsPerNumber = 4;

    private long numbers, cells;
    private bool isInWord, isInComment, isInQuotes, mayHaveDecimalCommas;

    public InputException Refusal => new($"{path} has more than the limit of {most:N0} numbers.");

    public void Add(ReadOnlySpan<byte> bytes)
    {
        foreach (var c in bytes)
        {
            // The zeros are those of UTF-16 and UTF-32.
            if (c != 0)
            {
                Add((char)c);
            }
        }

        if (numbers > most || cells > (long)CellsPerNumber * most)
        {
            throw numbers > most ? Refusal : new($"{path} has more than the limit of {(long)CellsPerNumber * most:N0} cells and lines.");
        }
    }

    private void Add(char c)
    {
        var isLineEnd = c is '\n' or '\r';
        isInComment = !isLineEnd && (isInComment || (c == '#' && !isInQuotes));
        isInQuotes = !isLineEnd && isInQuotes != (c == '"');
        mayHaveDecimalCommas |= !isInComment && c is ';' or '\t';
        cells += isLineEnd || (!isInComment && c is ',' or ';' or '\t' or '|') ? 1 : 0;
        var isGap = isInComment || c is ' ' or '\t' or '\n' or '\r' or ';' or '|' or '"' || (c == ',' && !mayHaveDecimalCommas && !isInQuotes);
        numbers += !isInWord && !isGap && c is (>= '0' and <= '9') or '-' or '+' or '.' ? 1 : 0;
        isInWord = !isGap;
    }
}
