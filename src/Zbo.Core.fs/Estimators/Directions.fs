namespace Zbo.Core

open System

/// The Gaussian directions of a mini-batch, for one thread. Direction i depends on the key and i alone, and is drawn
/// again whenever it is needed.
[<Sealed>]
type internal Directions(key: Key, size: int) =
    /// A short direction is one block of the key's stream. Drawing a run of them takes a third of the time for each.
    [<Literal>]
    let Run = 16

    let direction = Vec.zeros size
    let held = Vec.zeros (if size > 0 && size <= Gaussian.BlockSize then Run * Gaussian.BlockSize else 0)
    let mutable heldRun = -1

    /// The direction of a sample, which lasts until the next is drawn.
    member _.Draw(sample: int) : float[] =
        if held.Length > 0 then
            if heldRun <> sample / Run then
                heldRun <- sample / Run
                Gaussian.fillBlocks key (heldRun * Run) (Span held)
            ReadOnlySpan(held, sample % Run * Gaussian.BlockSize, size).CopyTo(Span direction)
        elif size > 0 then
            Gaussian.fill (Key.child sample key) direction
        direction
