namespace Zbo.Cli;

/// <summary>A long vector in a file of its own: numbers between spaces, line ends, semicolons or commas, with # comments.</summary>
internal static class NumberFile
{
    public static double[] Read(string path)
    {
        var lines = TextFile.Read(path, Limits.NumberFileMegabytes, out _).Split('\n').Select(line => line.Split('#')[0]).ToArray();

        // "1,5" could be two numbers or one. A decimal point elsewhere in the file settles it.
        var commasSeparate = lines.Any(line => line.Contains('.')) && !lines.Any(line => line.Contains(';'));
        List<double> numbers = [];
        foreach (var (index, line) in lines.Index())
        {
            foreach (var word in line.Split([' ', '\t', ';', '\u00A0'], StringSplitOptions.RemoveEmptyEntries))
            {
                var bare = word.Trim(',').Trim('"');
                if (NumberText.HasDecimalComma(bare) && (!commasSeparate || word[0] == '"'))
                {
                    throw new InputException($"{path}, line {index + 1}: '{word}' may have a decimal comma. Write a point, and put spaces between numbers.");
                }

                foreach (var cell in word.Split(',', StringSplitOptions.RemoveEmptyEntries).Select(cell => cell.Trim('"')).Where(cell => cell.Length > 0))
                {
                    numbers.Add(NumberText.TryParse(cell, out var value) && !double.IsNaN(value)
                        ? value
                        : throw new InputException($"{path}, line {index + 1}: '{Terminal.Plain(cell, 40)}' is not a number. Start a heading with #."));
                }

                if (numbers.Count > Limits.Variables)
                {
                    throw new InputException($"{path} has more than the limit of {Limits.Variables:N0} numbers.");
                }
            }
        }

        return [.. numbers];
    }
}
