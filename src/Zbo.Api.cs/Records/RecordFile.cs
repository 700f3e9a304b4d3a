using System.Text;

namespace Zbo;

/// <summary>A CSV file with a row for each evaluation. Each row is written as it comes, so a kill loses none.</summary>
internal sealed class RecordFile : IDisposable
{
    private readonly RecordColumns columns;
    private readonly Action<string> warn;
    private readonly FileStream file;

    // The ids that the file held when the run resumed, and the rows that the disk has refused so far.
    private readonly HashSet<long> held = [];
    private readonly MemoryStream unwritten = new();
    private long goodLength;
    private bool isFailing;

    /// <summary>Goes on in the file if the run resumes and the heading is the same. Any other file there is kept under a new name.</summary>
    public RecordFile(string path, BilevelProblem problem, bool isResuming, Action<string> warn)
    {
        (columns, this.warn) = (new RecordColumns(problem), warn);

        // Excel reads UTF-8 only after a byte-order mark, which other programs would rather not see.
        var heading = Encoding.UTF8.GetBytes((Ascii.IsValid(columns.Heading) ? "" : "\uFEFF") + columns.Heading + "\n");
        try
        {
            var real = FilePath.Resolve(path);
            if (new FileInfo(real) is { Exists: true, Length: > 0 } && !(isResuming && TryRead(real, heading)))
            {
                var kept = Enumerable.Range(1, int.MaxValue).Select(k => Path.ChangeExtension(real, k + Path.GetExtension(real))).First(name => !Path.Exists(name));
                File.Move(real, kept);
                warn($"{path} held something other than this run's record, which is now in {kept}.");
            }

            file = new FileStream(path, FileMode.OpenOrCreate, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new ArgumentException($"The record {path} cannot be written: {error.Message}", error);
        }

        if (goodLength == 0)
        {
            Append(heading);
        }
        else
        {
            DropAfter(goodLength);
        }
    }

    /// <summary>Where the last whole row ends.</summary>
    public long Length => goodLength;

    /// <summary>Adds a row, unless the file has it from before a resume.</summary>
    public void Write(CompletedEvaluation made)
    {
        if (!held.Contains(made.Point.Id))
        {
            Append(Encoding.UTF8.GetBytes(columns.Row(made) + "\n"));
        }
    }

    /// <summary>Adds the rows that a checkpoint has and the file lacks. A pipe cannot say which those are, and gets none.</summary>
    public void Restore(IEnumerable<CompletedEvaluation> stored)
    {
        foreach (var made in file.CanSeek ? stored : [])
        {
            Write(made);
            held.Add(made.Point.Id);
        }
    }

    public void DropAfter(long length)
    {
        goodLength = length;
        if (file is { CanSeek: true } && file.Length > length)
        {
            file.SetLength(length);
        }
    }

    public void Dispose()
    {
        Append([]);
        file.Dispose();
    }

    private bool TryRead(string path, byte[] heading)
    {
        using var old = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite, 1 << 16);
        var first = new byte[heading.Length];
        if (old.ReadAtLeast(first, first.Length, throwOnEndOfStream: false) < first.Length || !first.SequenceEqual(heading))
        {
            return false;
        }

        // A row counts once its line has ended: a kill may have torn the last.
        var (id, isInId) = (0L, true);
        goodLength = old.Position;
        for (int next; (next = old.ReadByte()) >= 0;)
        {
            isInId &= char.IsAsciiDigit((char)next);
            id = isInId ? (10 * id) + (next - '0') : id;
            if (next == '\n')
            {
                held.Add(id);
                (id, isInId, goodLength) = (0, true, old.Position);
            }
        }

        return true;
    }

    private void Append(ReadOnlySpan<byte> row)
    {
        unwritten.Write(row);
        try
        {
            if (file.CanSeek)
            {
                file.Position = goodLength;
            }

            unwritten.WriteTo(file);
            (goodLength, isFailing) = (goodLength + unwritten.Length, false);
            unwritten.SetLength(0);
        }
        catch (Exception error) when (error is IOException or ArgumentOutOfRangeException)
        {
            if (!isFailing)
            {
                warn($"The record cannot be written ({error.Message}). The run goes on, and tries again.");
            }

            // A pipe that is broken stays so.
            isFailing = true;
            unwritten.SetLength(file.CanSeek ? unwritten.Length : 0);
        }
    }
}
