using System.Text;

namespace Zbo;

/// <summary>A CSV file with a row for each evaluation of one run. Each row is written as it comes, so a kill loses none.</summary>
internal sealed class RecordFile : IDisposable
{
    private readonly string path;
    private readonly RecordColumns columns;
    private readonly Action<string> warn;

    // The ids that the file holds from before a resume.
    private readonly HashSet<long> held = [];

    // Of those, the rows that the checkpoint lacks, by their number. They are this run's only if it makes the same calls again.
    private readonly Dictionary<long, RecordedCall> unconfirmed = [];

    // The calls that checked the model while the file might still prove to be another run's.
    private readonly List<string> waiting = [];

    // The rows that the disk has refused so far.
    private readonly MemoryStream unwritten = new();
    private Stream file;
    private bool canRewind, isFailing;

    /// <summary>Goes on in the file if its calls are those of the <paramref name="stored"/> run. Another run's record is kept under a new name.</summary>
    public RecordFile(string path, BilevelProblem problem, StoredRun? stored, Action<string> warn)
    {
        (this.path, columns, this.warn) = (path, new RecordColumns(problem), warn);
        try
        {
            OutputFile.RequireReplaceable(path, "record of calls", RecordColumns.Opening());
            if (OutputFile.HasContent(path) && !(stored is not null && TryAdopt(stored)))
            {
                MoveAside();
                Rechecks = 0;
                held.Clear();
                unconfirmed.Clear();
            }

            file = OutputFile.Open(path, out canRewind);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new ArgumentException($"The record {path} cannot be written: {error.Message}", error);
        }

        DropAfter(Length);
        if (Length == 0)
        {
            Append(columns.Heading);
        }
    }

    /// <summary>Where the last whole row ends.</summary>
    public long Length { get; private set; }

    /// <summary>The calls with which earlier resumes have checked the model.</summary>
    public int Rechecks { get; private set; }

    /// <summary>Adds a row, unless the file has it from before a resume.</summary>
    public void Write(CompletedEvaluation made)
    {
        var call = RecordedCall.Of(made.Point.Id, made.Values[0]);
        if (call.Id < 0 && unconfirmed.Count > 0)
        {
            waiting.Add(columns.Row(made));
            return;
        }

        if (unconfirmed.TryGetValue(call.Number, out var earlier) && earlier != call)
        {
            KeepConfirmedRows();
        }

        unconfirmed.Remove(call.Number);
        if (unconfirmed.Count == 0)
        {
            AppendWaiting();
        }

        if (!held.Contains(call.Id))
        {
            Append(columns.Row(made));
        }
    }

    /// <summary>Adds the rows that a checkpoint has and the file lacks. A stream cannot say which those are, and gets none.</summary>
    public void Restore(IEnumerable<CompletedEvaluation> stored)
    {
        foreach (var made in canRewind ? stored : [])
        {
            Write(made);
            held.Add(made.Point.Id);
        }
    }

    public void DropAfter(long length)
    {
        Length = length;
        if (canRewind && file.Length > length)
        {
            file.SetLength(length);
        }
    }

    public void Dispose()
    {
        AppendWaiting();
        Flush();
        file.Dispose();
    }

    private void AppendWaiting()
    {
        waiting.ForEach(Append);
        waiting.Clear();
    }

    /// <summary>Reads the file's rows. False if its heading is another, or a call has another reply than in the checkpoint.</summary>
    private bool TryAdopt(StoredRun stored)
    {
        using var old = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        using var reader = new StreamReader(old, new UTF8Encoding(false), detectEncodingFromByteOrderMarks: false);
        var end = Size(columns.Heading);
        if (reader.ReadLine() != columns.Heading || end > old.Length)
        {
            return false;
        }

        // A row counts once its line has ended: a kill may have torn the last.
        string? row;
        for (; (row = reader.ReadLine()) is not null && end + Size(row) <= old.Length; end += Size(row))
        {
            if (columns.Read(row) is not { } call)
            {
                return false;
            }

            // A call that checked the model on a resume has no reply in the checkpoint.
            if (call.Id < 0)
            {
                Rechecks++;
                continue;
            }

            held.Add(call.Id);
            if (stored.RepliesTo(call.Number).ToList() is not [_, ..] replies)
            {
                unconfirmed[call.Number] = call;
            }
            else if (!replies.Contains(call.Reply))
            {
                return false;
            }
        }

        // An editor may have changed the line ends, and the count of bytes with them.
        Length = end;
        return end + (row?.Length ?? 0) == old.Length;
    }

    private static long Size(string line) => Encoding.UTF8.GetByteCount(line) + 1;

    private string MoveAside()
    {
        var kept = FilePath.MoveAside(path);
        Length = 0;
        warn($"{path} held calls that are no part of this run, and is kept as {kept}.");
        return kept;
    }

    /// <summary>The run has taken another course than the file's last rows, so it goes on in a new file without them.</summary>
    private void KeepConfirmedRows()
    {
        var foreign = unconfirmed.Values.Select(call => call.Id).ToHashSet();
        unconfirmed.Clear();
        held.ExceptWith(foreign);
        file.Dispose();
        var kept = MoveAside();
        file = OutputFile.Open(path, out canRewind);
        foreach (var row in File.ReadLines(kept).Skip(1).Where(row => columns.Read(row) is { } call && !foreign.Contains(call.Id)).Prepend(columns.Heading))
        {
            Append(row);
        }
    }

    private void Append(string line)
    {
        unwritten.Write(Encoding.UTF8.GetBytes(line + "\n"));
        Flush();
    }

    private void Flush()
    {
        try
        {
            if (canRewind)
            {
                file.Position = Length;
            }

            unwritten.WriteTo(file);
            (Length, isFailing) = (Length + unwritten.Length, false);
            unwritten.SetLength(0);
        }
        catch (Exception error) when (error is IOException or ArgumentOutOfRangeException or UnauthorizedAccessException)
        {
            if (!isFailing)
            {
                warn($"The record cannot be written ({error.Message}). The run goes on, and tries again.");
            }

            // A stream cannot take back part of a row, so it gets none twice.
            isFailing = true;
            unwritten.SetLength(canRewind ? unwritten.Length : 0);
        }
    }
}
