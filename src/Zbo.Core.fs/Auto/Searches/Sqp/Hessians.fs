namespace Zbo.Core

/// Two offsets along each variable, in lengths, and how much each output changes at them. A fixed variable has 0.
type internal Arms = { Offsets: (float * float)[]; Changes: (float[] * float[])[] }

/// Measures a level's second derivatives. A random line through all variables shows how much curvature is still
/// unexplained, so that linear, separable and banded levels cost far less than a full Hessian.
[<RequireQualifiedAccess>]
module internal Hessians =
    /// A level that is not quadratic leaves this share of a line's curvature unexplained through third derivatives.
    [<Literal>]
    let private Truncation = 3e-3

    /// A line whose slope is off by this share of its curvature crosses a kink, or passes a pole.
    [<Literal>]
    let private Unsmooth = 0.05

    /// The factor by which the radius then narrows, and its limit.
    [<Literal>]
    let private Narrower = 0.05

    [<Literal>]
    let private Narrowest = 1e-3

    /// Cross terms that only speed the leader up are left to secants beyond this many for each variable.
    [<Literal>]
    let private Optional = 2

    /// With more cross terms than this, it pays to test x and y each by a line of its own.
    [<Literal>]
    let private FewTerms = 20

    /// Both sides where there is room, and else twice on the roomier one.
    let offsets (room: Box) (radius: float) : (float * float)[] =
        (room.Min, room.Max)
        ||> Array.map2 (fun below above ->
            let one = if above >= -below then min radius (above / 2.0) else max -radius (below / 2.0)
            if min above -below >= radius then radius, -radius else one, 2.0 * one)

    /// The slope at 0 and the curvature of the parabola through two changes.
    let parabola (a: float, b: float) (atA: float, atB: float) : float * float =
        if a = 0.0 then
            0.0, 0.0
        else
            let curvature = 2.0 * (atA / a - atB / b) / (a - b)
            atA / a - curvature * a / 2.0, curvature

    /// How much each output changes over some steps. A step of zero costs nothing.
    let changes (domain: Domain) (model: LevelModel) (steps: float[][]) : Ask<float[][]> =
        let taken, values =
            steps |> Array.map (fun step -> Vec.largest step > 0.0) |> Dense.indicesOf, LevelModel.values model
        LevelModel.evaluate domain model (taken |> Array.map (fun i -> Domain.advance domain model.Centre steps[i]))
        |> Ask.map (fun found ->
            let all = Array.create steps.Length (Vec.zeros values.Length)
            Array.iter2 (fun i reply -> all[i] <- Vec.subtract reply values) taken found
            all)

    let along (domain: Domain) (by: float[]) : float[][] =
        by |> Array.mapi (fun i offset -> Dense.scatter (Domain.size domain) [| i |] [| offset |])

    /// The room that is left if failed steps are walls.
    let walledOff (room: Box) (by: float[]) (found: float[][]) : Box =
        let isWall (side: float) (i: int) =
            side * by[i] > 0.0 && not (Vec.isFinite found[i])
        {
            Min = room.Min |> Array.mapi (fun i bound -> if isWall -1.0 i then 0.0 else bound)
            Max = room.Max |> Array.mapi (fun i bound -> if isWall 1.0 i then 0.0 else bound)
        }

    /// 0 for a difference that noise explains, which keeps linear and sparse outputs so.
    let clear (noise: float) (terms: float) (difference: float) : float =
        if abs difference > Sample.significant * sqrt terms * noise then difference else 0.0

    /// The models that the axes alone give.
    let private ofArms (domain: Domain) (arms: Arms) (model: LevelModel) : LevelModel =
        let fitted (noise: float[]) (k: int) (output: Quadratic) =
            let slopes, curvatures =
                (arms.Offsets, arms.Changes)
                ||> Array.map2 (fun (a, b) (atA, atB) ->
                    let slope, curvature = parabola (a, b) (atA[k], atB[k])
                    (if atA[k] = 0.0 && atB[k] = 0.0 then 0.0 else slope),
                    (if clear noise[k] 6.0 (curvature * a * a) = 0.0 then 0.0 else curvature))
                |> Array.unzip
            {
                output with
                    Gradient = slopes
                    Hessian = if Vec.largest curvatures > 0.0 then Dense.ofDiagonal curvatures else [||]
            }
        let fit (known: LevelModel) = {
            model with
                Outputs = Array.mapi (fitted (LevelModel.noise domain known)) model.Outputs
        }
        // The noise depends on the terms that may cancel, which the first fit shows.
        fit (fit model)

    /// A block's cross terms by their distance from its diagonal, where variables that belong together tend to lie.
    let private bands (rows: int[]) (columns: int[]) : (int * int)[] list =
        [
            for a, i in Array.indexed rows do
                for b, j in Array.indexed columns do
                    if i < j then
                        abs (a - b), (i, j)
        ]
        |> List.groupBy (fun (distance, _) -> System.Numerics.BitOperations.Log2(uint32 (2 * distance)))
        |> List.sortBy fst
        |> List.map (snd >> List.map snd >> Array.ofList)

    /// Adds cross terms to the models: from one corner each, or from two opposite ones, which cancels third derivatives.
    let private withCross
        (domain: Domain)
        (arms: Arms)
        (isCentral: bool)
        (terms: (int * int)[])
        (model: LevelModel)
        : Ask<LevelModel> =
        let corner (pick: float * float -> float) (i: int, j: int) =
            Dense.scatter (Domain.size domain) [| i; j |] [| pick arms.Offsets[i]; pick arms.Offsets[j] |]
        let noise = LevelModel.noise domain model
        ask {
            let! near = changes domain model (Array.map (corner fst) terms)
            and! far = changes domain model (if isCentral then Array.map (corner snd) terms else [||])
            let entry (k: int) (t: int) (i: int, j: int) =
                let (a, b), (c, d) = arms.Offsets[i], arms.Offsets[j]
                let first = (near[t][k] - (fst arms.Changes[i])[k] - (fst arms.Changes[j])[k]) / (a * c)
                let second =
                    if isCentral then
                        (far[t][k] - (snd arms.Changes[i])[k] - (snd arms.Changes[j])[k]) / (b * d)
                    else
                        first
                // Two corners cancel the error if both lie across the centre, or both twice as far out.
                let mixed =
                    if b * d / (a * c) > 2.0 then 2.0 * first - second
                    elif b * d * a * c > 0.0 then (first + second) / 2.0
                    else first
                if clear noise[k] 4.0 (mixed * a * c) <> 0.0 then mixed else 0.0
            let crossed (k: int) (output: Quadratic) =
                match Array.mapi (entry k) terms with
                | entries when Vec.largest entries > 0.0 ->
                    let hessian = Quadratic.sum (Domain.size domain) [ 1.0, output.Hessian ]
                    for (i, j), value in Array.zip terms entries do
                        hessian[i][j] <- value
                        hessian[j][i] <- value
                    { output with Hessian = hessian }
                | _ -> output
            return { model with Outputs = Array.mapi crossed model.Outputs }
        }

    /// Whether the models explain the second difference of a line, given as a weighted sum of lines with their own.
    let private explains
        (domain: Domain)
        (share: float)
        (lines: (float * float[] * float[]) list)
        (model: LevelModel)
        : bool =
        let noise = LevelModel.noise domain model
        let isExplained (k: int) (output: Quadratic) =
            let terms (step: float[]) =
                Vec.multiply step (Quadratic.times output.Hessian step)
            let left =
                lines
                |> List.sumBy (fun (weight, step, curvatures) -> weight * (curvatures[k] - Array.sum (terms step)))
            let size = lines |> List.sumBy (fun (_, step, _) -> Vec.norm (terms step))
            abs left <= share * size
            || clear noise[k] (100.0 * float (lines.Length + Domain.size domain)) left = 0.0
        not model.Errors.IsRough && model.Outputs |> Array.mapi isExplained |> Array.forall id

    /// Measures cross terms band by band, until the lines are explained. False if some were left to secants.
    let private crossTerms
        (domain: Domain)
        (isCareful: bool)
        (arms: Arms)
        (line: float[], curvatures: float[])
        (axes: LevelModel)
        : Ask<LevelModel * bool> =
        let xs, ys =
            arms.Offsets
            |> Array.map (fun (a, _) -> a <> 0.0)
            |> Dense.indicesOf
            |> Array.partition (fun i -> i < domain.Split)
        let isLower, isRough = axes.Of.IsLower, axes.Errors.IsRough
        let share = if axes.IsExact || isCareful then 0.0 else Truncation
        let whole = [ 1.0, line, curvatures ]
        let own (entries: int[]) =
            let step = Dense.scatter line.Length entries (Dense.pick entries line)
            changes domain axes [| Vec.scale 0.5 step; step |]
            |> Ask.map (fun found -> step, Array.map2 (fun a b -> snd (parabola (0.5, 1.0) (a, b))) found[0] found[1])
        let rec fill
            (lines: (float * float[] * float[]) list)
            (allowed: int)
            (left: (int * int)[] list)
            (model: LevelModel, isWhole: bool)
            =
            match left with
            | band :: rest when not (explains domain share lines model) ->
                if band.Length > allowed then
                    Done(model, false)
                else
                    withCross domain arms (isCareful && isLower && not axes.IsExact && not isRough) band model
                    |> Ask.bind (fun next -> fill lines (allowed - band.Length) rest (next, isWhole))
            | _ -> Done(model, isWhole)
        let count = xs.Length + ys.Length
        let needed = count * count
        let optional = if isRough || (isCareful && not isLower) then needed else Optional * count
        let required = if isLower then needed else optional
        ask {
            let! inY, inX, across =
                if count * (count - 1) / 2 <= FewTerms || isRough || explains domain share whole axes then
                    Done(whole, whole, whole)
                else
                    Ask.both (own ys) (own xs)
                    |> Ask.map (fun ((y, ofY), (x, ofX)) ->
                        [ 1.0, y, ofY ], [ 1.0, x, ofX ], [ 1.0, line, curvatures; -1.0, y, ofY; -1.0, x, ofX ])
            return!
                fill inY required (bands ys ys) (axes, true)
                |> Ask.bind (fill across required (bands xs ys))
                |> Ask.bind (fill inX optional (bands xs xs))
        }

    /// Measures the models afresh at their centre, and the noise if that is not known. None if evaluations fail all round.
    let measure (domain: Domain) (key: Key) (isCareful: bool) (known: LevelModel) : Ask<LevelModel option> =
        let size = Domain.size domain
        let shares = Array.init size (fun i -> 0.3 + 0.5 * Key.uniform (Key.child i (Key.child 0 key)))
        let rec within (room: Box) (mayWall: bool) (model: LevelModel) =
            let radius = LevelModel.radius domain model
            let offsets = offsets room radius
            let near, far = Array.unzip offsets
            let line = Vec.multiply shares near
            let isUntested = not model.IsTested
            // Declared noise, or a value with few digits, needs the test whatever the line shows.
            let needsTest (atEnd: float[]) =
                let value = model.Outputs[0].Output + atEnd[0]
                isUntested
                && (NoiseTest.worse model.Errors.Kind Noise.Exact <> Noise.Exact
                    || NoiseTest.precisionOf [| value; 2.0 * value; 0.0 |] > NoiseTest.Epsilon)
            // On a seed of its own, a line that the axes predict rules out every kind of noise.
            let onLine (share: float) =
                changes
                    (if isUntested && not model.Errors.IsRandom then
                         { domain with Scenarios = Key.seeds 1 (Key.child 1 key) }
                     else
                         domain)
                    model
                    [| Vec.scale share line |]
                |> Ask.map Array.head
            let exact (found: LevelModel) = {
                found with
                    Errors = (if isUntested then NoiseTest.withKind Noise.Exact found.Errors else found.Errors)
                    IsTested = true
                    IsExact = true
            }
            let withWalls (by: float[]) (found: float[][]) (next: unit -> Ask<LevelModel option>) =
                if Array.forall Vec.isFinite found then next ()
                elif mayWall then within (walledOff room by found) false model
                else Done None
            let curved (arms: Arms) (atHalf: float[], atEnd: float[]) =
                let axes = ofArms domain arms model
                let noise = LevelModel.noise domain axes
                let slopes, curvatures = Array.map2 (fun a b -> parabola (0.5, 1.0) (a, b)) atHalf atEnd |> Array.unzip
                let misses =
                    axes.Outputs
                    |> Array.mapi (fun k output ->
                        clear noise[k] (30.0 + float size) (slopes[k] - Vec.dot output.Gradient line))
                let isSmooth (k: int) (output: Quadratic) =
                    let secondDifferences = output.Hessian |> Array.mapi (fun i row -> abs row[i] * near[i] * near[i])
                    abs misses[k]
                    <= Unsmooth
                       * (Array.sum secondDifferences + abs curvatures[k] + radius * radius * Quadratic.span output)
                let isQuadratic = Vec.largest misses = 0.0 && Vec.isFinite curvatures && not model.Errors.IsRough
                let finish (tested: LevelModel) =
                    let isKinked =
                        not model.Errors.IsRough
                        && Vec.isFinite curvatures
                        && not (axes.Outputs |> Array.mapi isSmooth |> Array.forall id)
                    if isKinked && model.Narrowing * Narrower > Narrowest then
                        within room mayWall {
                            model with
                                Errors = tested.Errors
                                IsTested = true
                                Narrowing = model.Narrowing * Narrower
                        }
                    else
                        crossTerms domain isCareful arms (line, curvatures) { tested with IsKinked = isKinked }
                        |> Ask.map (fun (found, isWhole) -> Some { found with IsExact = found.IsExact && isWhole })
                if isQuadratic && not (needsTest atEnd) then
                    finish (exact axes)
                elif isUntested then
                    LevelModel.tested
                        (Domain.basePoint domain model.Centre)
                        (Key.child 2 key)
                        (LevelModel.magnitudes domain axes)
                        axes
                    |> Ask.bind (fun tested ->
                        if tested.Errors.Kind.IsExact then
                            finish tested
                        else
                            within room mayWall { model with Errors = tested.Errors; IsTested = true })
                else
                    finish axes
            ask {
                let! atNear = changes domain model (along domain near)
                and! atEnd = onLine 1.0
                return!
                    withWalls near atNear (fun () ->
                        let linear =
                            ofArms
                                domain
                                {
                                    Offsets = near |> Array.map (fun a -> a, -a)
                                    Changes = atNear |> Array.map (fun c -> c, Vec.scale -1.0 c)
                                }
                                model
                        let noise = LevelModel.noise domain linear
                        let isPredicted (k: int) (output: Quadratic) =
                            abs (atEnd[k] - Vec.dot output.Gradient line)
                            <= Sample.significant * sqrt (float size) * noise[k]
                        if
                            not model.Errors.IsRough
                            && linear.Outputs |> Array.mapi isPredicted |> Array.forall id
                            && not (needsTest atEnd)
                        then
                            Done(Some(exact linear))
                        else
                            Ask.both (changes domain model (along domain far)) (onLine 0.5)
                            |> Ask.bind (fun (atFar, atHalf) ->
                                withWalls far atFar (fun () ->
                                    curved { Offsets = offsets; Changes = Array.zip atNear atFar } (atHalf, atEnd))))
            }
        within (Domain.room domain known.Centre) true { known with Narrowing = 1.0; IsExact = false; IsKinked = false }
        |> Attempt.counted
        |> Attempt.map (fun (found, spent) -> {
            found with
                SinceX = Vec.zeros size
                SinceY = Vec.zeros size
                Travelled = 0.0
                IsCentral = isCareful
                Price = spent
                Paid = 0.0
        })

    /// A level's first models, at a point that has yet to be evaluated.
    let start (domain: Domain) (key: Key) (level: Level, declared: Noise) (point: float[]) : Ask<LevelModel option> =
        let seeds = if declared.IsSeeded || declared.IsFresh then domain.Scenarios else domain.Scenarios[..0]
        Domain.means domain level seeds [| point |]
        |> Ask.map (Array.tryFind Vec.isFinite)
        |> Attempt.bind (LevelModel.blank level declared point >> measure domain key false)
