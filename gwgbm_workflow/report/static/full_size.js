// Browsers refuse to open a data: address, so a plot that the page holds itself is linked through a blob: address.
for (const image of document.querySelectorAll('a.plot img[src^="data:"]')) {
  const bytes = Uint8Array.from(atob(image.src.split(",")[1]), (letter) => letter.charCodeAt(0));
  image.parentNode.href = URL.createObjectURL(new Blob([bytes], { type: "image/png" }));
}
