using System.Buffers.Binary;
using System.Diagnostics;
using System.Text.Json;

namespace Zbo;

/// <summary>
/// Appends to a checkpoint, and never rewrites it, so a kill can tear only the last record. A timer writes what has
/// gathered, since the next evaluation may take minutes.
/// </summary>
internal sealed class CheckpointWriter : IDisposable
{
    private static readonly TimeSpan FlushEvery = TimeSpan.FromMilliseconds(250);

    private readonly Stream file;
    private readonly IDisposable? claim;
    private readonly Action<string> warn;
    private readonly Timer timer;
    private readonly Lock gathering = new(), writing = new();
    private readonly List<(long Ordinal, double Value)> values = [];
    private readonly List<(long Ordinal, double[] Reply)> replies = [];
    private readonly MemoryStream records = new(), unwritten = new();
    private Core.Tally counts;
    private bool areCountsNew, isFailing, isDisposed;
    private long goodLength, answerCalls, answerTime, responses, sealedResponses;

    internal CheckpointWriter(Stream file, long goodLength, IDisposable? claim, Action<string> warn)
    {
        (this.file, this.goodLength, this.claim, this.warn) = (file, goodLength, claim, warn);
        timer = new Timer(_ => Flush(), null, FlushEvery, FlushEvery);
        AppDomain.CurrentDomain.ProcessExit += FlushOnExit;
    }

    /// <summary>Claims the file for this run, and gives what it holds; null if it is new.</summary>
    public static CheckpointWriter Open(string path, RunHeader header, Action<string> warn, out StoredRun? stored)
    {
        WriterClaim? claim = null;
        try
        {
            claim = new WriterClaim(path);
            var found = StoredRun.Read(new BufferedStream(claim.File), path);
            stored = found.Header is null ? null : found;
            if (found.Header?.Differences(header) is [_, ..] differences)
            {
                throw new CheckpointException($"The checkpoint {path} belongs to another run: {string.Join("; ", differences)}. "
                    + "To begin at its answer, pass it to --start-from (in a program, StartingFrom), and name a new checkpoint.");
            }

            if (!claim.IsLocked)
            {
                warn($"The file system gives no lock on {path}, so a second run could write to it too and spoil it. Start only one.");
            }

            var writer = new CheckpointWriter(claim.File, found.GoodLength, claim, warn) { counts = found.Counts };
            if (stored is null)
            {
                writer.SaveHeader(header);
            }

            return writer;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            claim?.Dispose();
            throw error as CheckpointException ?? new CheckpointException($"The checkpoint {path} cannot be opened: {error.Message}", error);
        }
    }

    public void Append(long ordinal, double value)
    {
        lock (gathering)
        {
            values.Add((ordinal, value));
        }
    }

    public void Append(long ordinal, double[] reply)
    {
        lock (gathering)
        {
            replies.Add((ordinal, reply));
        }
    }

    public void Count(Core.Tally tally, long solves)
    {
        lock (gathering)
        {
            if (tally.Calls > counts.Calls)
            {
                (counts, responses, areCountsNew) = (tally, solves, true);
            }
        }
    }

    /// <summary>Answers are large beside values, so they are stored after 5% more evaluations, or after a minute.</summary>
    public bool IsAnswerDue(long calls) => calls > answerCalls * 1.05 || Stopwatch.GetElapsedTime(answerTime).TotalMinutes > 1;

    public void SaveAnswer(BilevelResult answer)
    {
        (answerCalls, answerTime) = (answer.Evaluations, Stopwatch.GetTimestamp());
        var result = JsonSerializer.SerializeToUtf8Bytes(answer, StoredJson.Default.BilevelResult);
        var time = JsonSerializer.SerializeToUtf8Bytes(new(answer.Elapsed?.TotalSeconds), StoredJson.Default.StoredTime);

        // The format has one object for both.
        Save(FrameKind.Answer, [.. result.AsSpan(..^1), (byte)',', .. time.AsSpan(1)]);
    }

    public void SaveHistory(HistoryPoint point) => Save(FrameKind.History, JsonSerializer.SerializeToUtf8Bytes(point, StoredJson.Default.HistoryPoint));

    public void SaveLeg(Leg leg)
    {
        Save(FrameKind.Leg, JsonSerializer.SerializeToUtf8Bytes(leg, StoredJson.Default.Leg));
        lock (gathering)
        {
            counts = new(leg.UpperEvaluations, leg.LowerEvaluations, leg.FailedEvaluations);
        }
    }

    public void SaveBudget(BudgetChange change) => Save(FrameKind.Budget, JsonSerializer.SerializeToUtf8Bytes(change, StoredJson.Default.BudgetChange));

    /// <summary>Writes all that has gathered. If the disk refuses, it is kept for the next try, and the file stays good.</summary>
    public void Flush()
    {
        lock (writing)
        {
            lock (gathering)
            {
                SealValues();
                records.WriteTo(unwritten);
                records.SetLength(0);
            }

            if (unwritten.Length > 0 && !isDisposed)
            {
                Write();
            }
        }
    }

    public void Dispose()
    {
        AppDomain.CurrentDomain.ProcessExit -= FlushOnExit;
        timer.Dispose();
        lock (writing)
        {
            Flush();
            isDisposed = true;
            (claim ?? file).Dispose();
        }
    }

    internal void SaveHeader(RunHeader header)
    {
        lock (gathering)
        {
            records.Write(Frames.FirstLine);
            Save(FrameKind.Header, JsonSerializer.SerializeToUtf8Bytes(header, StoredJson.Default.RunHeader));
        }
    }

    // A disk that hangs must not keep the process from ending.
    private void FlushOnExit(object? sender, EventArgs arguments) => Task.Run(Flush).Wait(TimeSpan.FromSeconds(2));

    private void Save(FrameKind kind, byte[] payload)
    {
        lock (gathering)
        {
            // Values go first: no record may speak of an evaluation that the file does not hold.
            SealValues();
            Frames.Write(records, kind, payload);
        }
    }

    private void SealReplies()
    {
        using var payload = new MemoryStream();
        using var writer = new BinaryWriter(payload);
        foreach (var (ordinal, reply) in replies)
        {
            writer.Write(ordinal);
            writer.Write(reply.Length);
            Array.ForEach(reply, writer.Write);
        }

        Frames.Write(records, FrameKind.Replies, payload.GetBuffer().AsSpan(0, (int)payload.Length));
        replies.Clear();
    }

    private void SealValues()
    {
        if (replies.Count > 0)
        {
            SealReplies();
        }

        if (values.Count == 0 && !areCountsNew)
        {
            return;
        }

        values.Sort((a, b) => a.Ordinal.CompareTo(b.Ordinal));
        using var payload = new MemoryStream();
        using var writer = new BinaryWriter(payload);
        writer.Write(counts.UpperCalls);
        writer.Write(counts.LowerCalls);
        writer.Write(counts.FailedCalls);
        for (int start = 0, end = 0; start < values.Count; start = end)
        {
            while (end < values.Count && values[end].Ordinal == values[start].Ordinal + (end - start))
            {
                end++;
            }

            writer.Write(values[start].Ordinal);
            writer.Write(end - start);
            for (var i = start; i < end; i++)
            {
                writer.Write(values[i].Value);
            }
        }

        Frames.Write(records, FrameKind.Values, payload.GetBuffer().AsSpan(0, (int)payload.Length));
        values.Clear();
        if (responses > sealedResponses)
        {
            var count = new byte[sizeof(long)];
            BinaryPrimitives.WriteInt64LittleEndian(count, sealedResponses = responses);
            Frames.Write(records, FrameKind.Solves, count);
        }

        areCountsNew = false;
    }

    private void Write()
    {
        try
        {
            // Drops a torn tail, whether a kill left it or the last try did.
            file.SetLength(goodLength);
            file.Position = goodLength;
            unwritten.WriteTo(file);
            if (file is FileStream onDisk)
            {
                Disk.Sync(onDisk);
            }

            goodLength += unwritten.Length;
            unwritten.SetLength(0);
            isFailing = false;
        }
        catch (Exception error) when (error is IOException or ArgumentOutOfRangeException or UnauthorizedAccessException)
        {
            if (!isFailing)
            {
                warn($"The checkpoint cannot be written ({error.Message}). It keeps its last good state, and the run goes on and tries again.");
            }

            isFailing = true;
        }
    }
}
